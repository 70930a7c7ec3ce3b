/** Aborts on SIGTERM, SIGINT or SIGHUP, so that a command can clean up before it ends. */
export function stopSignal(): AbortSignal {
  const stop = new AbortController();
  for (const name of ['SIGTERM', 'SIGINT', 'SIGHUP'] as const)
    process.on(name, () => stop.abort(new Error(`stopped by ${name}`)));
  return stop.signal;
}

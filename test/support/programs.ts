// The built operator and agent, as processes.
import { freePort } from '../testbeds/processes.ts';
import { startQuietnode } from './cli.ts';
import { eventually } from './eventually.ts';

/** The sum of the series whose text begins with `prefix`, or undefined if there is none. */
export function sample(metrics: string, prefix: string) {
  const lines = metrics.split('\n').filter((line) => line.startsWith(prefix));
  return lines.length === 0
    ? undefined
    : lines.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}

export type Program = Awaited<ReturnType<typeof startProgram>>;

export async function startProgram(args: string[], kubeconfig: string, env = {}) {
  const address = `127.0.0.1:${await freePort()}`;
  const running = startQuietnode([...args, '--listen', address], {
    env: { ...process.env, KUBECONFIG: kubeconfig, ...env },
  });
  const get = (path: string) => fetch(`http://${address}${path}`);
  const metrics = async () => (await get('/metrics')).text();
  await eventually(() =>
    get('/healthz').catch(() => Promise.reject(new Error(`${args[0]} did not start: ${running.stderr}`))),
  );
  return Object.assign(running, {
    get,
    metrics,
    metric: async (prefix: string) => sample(await metrics(), prefix),
    ready: () =>
      eventually(async () => {
        if (!(await get('/readyz')).ok) throw new Error(`${args[0]} is not ready: ${running.stdout}`);
      }),
  });
}

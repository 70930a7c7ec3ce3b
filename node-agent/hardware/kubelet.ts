// The kubelet's allocatable CPUs. Readers use its last answer, kept in a file, so a kubelet outage changes nothing.
import { statSync } from 'node:fs';
import { dirname } from 'node:path';
import * as z from 'zod';
import { codeOf, messageOf } from '../../common/errors.ts';
import { formatIdList, parseIdList } from '../../common/id-list.ts';
import { readTextFile } from '../../common/text.ts';
import { replaceFile } from './durable-file.ts';
import type { HostPaths } from './host.ts';
import { makeStateDir } from './state-dir.ts';

const FORMAT = 'quietnode-kubelet-cpus/1';
const DEADLINE_MS = 2000;
/** Until its CPU manager has started, a kubelet answers with no CPUs, just as it does under the policy `none`. */
const START_UP_MS = 5 * 60_000;

const stored = z.object({
  format: z.literal(FORMAT),
  allocatable: z.string().transform((text) => parseIdList(text)),
});

/** The last answer; undefined if there has been none. */
export function readAllocatable({ kubelet }: HostPaths): Set<number> | undefined {
  if (!kubelet) return undefined;
  try {
    return new Set(stored.parse(JSON.parse(readTextFile(kubelet.answer, 1 << 20))).allocatable);
  } catch {
    // The next answer replaces a file that is missing or damaged.
    return undefined;
  }
}

function remember(file: string, allocatable: string): void {
  makeStateDir(dirname(file));
  replaceFile(file, `${JSON.stringify({ format: FORMAT, allocatable })}\n`, 0o600);
}

/** The kubelet's answer, or `last` if the answer is empty and the kubelet may still be starting. */
async function ask(socket: string, last: Set<number> | undefined): Promise<Set<number>> {
  // The kubelet recreates its socket when it starts, so the socket's age is the kubelet's uptime.
  const isStarting = Date.now() - statSync(socket).mtimeMs < START_UP_MS;
  const { askAllocatable } = await import('./kubelet-api.ts');
  const cpus = await askAllocatable(socket, DEADLINE_MS);
  return last && cpus.length === 0 && isStarting ? last : new Set(cpus);
}

/** The kubelet's answer or, failing that, its last one. Writes nothing. */
export async function currentAllocatable(host: HostPaths): Promise<Set<number> | undefined> {
  const last = readAllocatable(host);
  return host.kubelet ? ask(host.kubelet.socket, last).catch(() => last) : last;
}

/** Asks the kubelet and saves the answer. Returns the problem on failure; a missing kubelet is no problem. */
export async function updateAllocatable(host: HostPaths): Promise<string | undefined> {
  if (!host.kubelet) return undefined;
  const { socket, answer } = host.kubelet;
  try {
    const last = readAllocatable(host);
    const cpus = formatIdList(await ask(socket, last));
    if (!last || cpus !== formatIdList(last)) remember(answer, cpus);
    return undefined;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    return `cannot learn the allocatable CPUs from ${socket} (${messageOf(error)})`;
  }
}

/** Polls, since the API has no watch. Returns after the first answer, and reports each new problem once. */
export async function followAllocatable(
  host: HostPaths,
  {
    intervalMs,
    signal,
    onProblem,
  }: { intervalMs: number; signal: AbortSignal; onProblem: (text: string) => void },
): Promise<void> {
  let last: string | undefined;
  async function poll(): Promise<void> {
    const problem = await updateAllocatable(host);
    if (problem !== undefined && problem !== last) onProblem(problem);
    last = problem;
    if (!signal.aborted) setTimeout(() => void poll(), intervalMs).unref();
  }
  await poll();
}

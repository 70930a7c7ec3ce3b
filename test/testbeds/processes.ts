// Programs, ports and folders for the testbeds.
import { spawn, type SpawnOptions } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { closeSync, mkdirSync, mkdtempSync, openSync, readFileSync, renameSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

export interface Result {
  code: number;
  stdout: string;
  stderr: string;
}

export type ExecuteOptions = SpawnOptions & { input?: string | Buffer; allowFailure?: boolean };

export function requireSuccess(what: string, result: Result): Result {
  if (result.code === 0) return result;
  throw new Error(`${what} exited with ${result.code}:\n${result.stderr}${result.stdout.slice(-4000)}`);
}

/** Runs a program to its end. */
export async function execute(program: string, args: string[], options: ExecuteOptions = {}) {
  const { input, allowFailure, ...spawnOptions } = options;
  const child = spawn(program, args, spawnOptions);
  const result: Result = { code: 0, stdout: '', stderr: '' };
  child.stdout?.setEncoding('utf8').on('data', (text) => (result.stdout += text));
  child.stderr?.setEncoding('utf8').on('data', (text) => (result.stderr += text));
  // A program that exits without reading its input is judged by its exit code.
  child.stdin?.on('error', () => {}).end(input);
  result.code = await new Promise((resolve, reject) => {
    child.once('error', reject).once('close', (code) => resolve(code ?? 128));
  });
  return allowFailure ? result : requireSuccess([basename(program), ...args].join(' '), result);
}

export const tail = (file: string, lines = 30) =>
  readFileSync(file, 'utf8').split('\n').slice(-lines).join('\n');

export type Daemon = ReturnType<typeof startDaemon>;

/** Starts a server that logs to a file. The kernel kills it when this process ends, however that happens. */
export function startDaemon(program: string, args: string[], log: string, options: SpawnOptions = {}) {
  const output = openSync(log, 'a');
  const child = spawn('setpriv', ['--pdeathsig', 'KILL', program, ...args], {
    stdio: ['ignore', output, output],
    // Ctrl-C is for the parent, which may still need its servers while it cleans up.
    detached: true,
    ...options,
  });
  closeSync(output);
  let running = true;
  const exited = new Promise<unknown>((resolve) => child.once('exit', resolve).once('error', resolve)).then(
    () => void (running = false),
  );
  return {
    child,
    exited,
    isRunning: () => running,
    /** Polls until `isReady` holds. Fails with the end of the log if the server exits or takes too long. */
    async waitUntil(isReady: () => boolean | Promise<boolean>, timeoutMs = 120_000) {
      const deadline = Date.now() + timeoutMs;
      while (!(await Promise.resolve(isReady()).catch(() => false))) {
        if (!running || Date.now() > deadline)
          throw new Error(`${basename(program)} ${running ? 'is not ready' : 'exited'}:\n${tail(log)}`);
        await sleep(100);
      }
    },
    async stop() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}

const portsGiven = new Set<number>();

/** A free loopback port below the ephemeral range, so that no client takes it while its server restarts. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(12_000, 32_000);
    if (portsGiven.has(port)) continue;
    portsGiven.add(port);
    const server = createServer();
    const isFree = await new Promise((resolve) => {
      server.once('error', () => resolve(false));
      server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
    });
    if (isFree) return port;
  }
}

export const workFolder = (name: string) =>
  mkdtempSync(join(process.env.QUIETNODE_SCRATCH ?? tmpdir(), `quietnode-${name}-`));

export const removeFolder = (folder: string) => rmSync(folder, { recursive: true, force: true });

/** Fills a folder beside `target` and renames it, so that an interrupted build never looks finished. */
export async function buildFolder(target: string, fill: (folder: string) => Promise<void>) {
  const folder = `${target}.partial-${process.pid}`;
  mkdirSync(dirname(target), { recursive: true });
  mkdirSync(folder);
  try {
    await fill(folder);
    renameSync(folder, target);
  } finally {
    removeFolder(folder);
  }
}

// A real kernel under QEMU, with registers, hotplug and SMIs: 2 packages of 2 CPUs, and a root port at 00:1c.0.
//
// The guest sees this machine's files at the same paths; what it writes stays in its memory. It caches them,
// except in the temporary folder (outside the project), where files that the host makes later show up (unless the guest has
// already looked for that very name). /run and /var/lib/quietnode start empty.
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { DEFAULT_KERNEL, type Kernel } from './cache.ts';
import { bootMachine, GuestDied, type GuestProcess, type MachineSpec, quote } from './guest/machine.ts';
import { freePort, removeFolder, requireSuccess, type Result, workFolder } from './processes.ts';

export { type GuestProcess, quote };

/** Where the guest finds the host's forwarded ports. */
export const HOST_ADDRESS = '10.0.2.100';
const KEPT_FOLDER = '/var/lib/quietnode';

export interface GuestOptions {
  /** A QEMU model: Skylake-Server by default; EPYC-Milan gives an AMD. */
  cpu?: string;
  /** 6.12-rt by default. */
  kernel?: Kernel;
  kernelArgs?: string[];
  /** As QEMU's `-smp`: `4,sockets=2,cores=2` by default; `4,cores=2,threads=2` gives SMT siblings. */
  topology?: string;
  /** As QEMU's `-accel`: a host thread for each CPU by default. */
  accelerator?: string;
  /** Further flags for QEMU, such as devices. */
  qemuArgs?: string[];
  memoryMiB?: number;
  /** Host loopback ports, reached as 10.0.2.100:PORT or at a given `ADDRESS:PORT`. Nothing else can be reached. */
  forwards?: (number | { port: number; at: string })[];
  /** Guest ports to offer on the host's loopback; see `hostPort`. The server must listen on 0.0.0.0. */
  exposes?: number[];
}

export interface RunOptions {
  allowFailure?: boolean;
  timeoutMs?: number;
  input?: string | Buffer;
}

function networkRules(options: GuestOptions, hostPorts: Map<number, number>) {
  const forwards = (options.forwards ?? []).map((forward) =>
    typeof forward === 'number' ? { port: forward, at: `${HOST_ADDRESS}:${forward}` } : forward,
  );
  return [
    ...forwards.map(({ port, at }) => `guestfwd=tcp:${at}-cmd:busybox nc 127.0.0.1 ${port}`),
    ...[...hostPorts].map(([guest, host]) => `hostfwd=tcp:127.0.0.1:${host}-10.0.2.15:${guest}`),
  ];
}

export async function within<T>(timeoutMs: number, promise: Promise<T>): Promise<T | 'timeout'> {
  const done = new AbortController();
  const timeout = sleep(timeoutMs, 'timeout' as const, { signal: done.signal });
  return Promise.race([promise, timeout]).finally(() => done.abort());
}

/** Nothing of ours runs before a guest is ready, so a boot that fails can be repeated. */
const boot = (spec: MachineSpec) =>
  bootMachine(spec).catch((error) => {
    if (!(error instanceof GuestDied)) throw error;
    console.warn(`Booting again. ${error.message}`);
    return bootMachine(spec);
  });

export type Guest = Awaited<ReturnType<typeof startGuest>>;

export async function startGuest(options: GuestOptions = {}) {
  const dir = workFolder('guest');
  const hostPorts = new Map<number, number>();
  for (const port of options.exposes ?? []) hostPorts.set(port, await freePort());
  const spec: MachineSpec = {
    dir,
    consoleLog: join(dir, 'console.log'),
    cpu: options.cpu ?? 'Skylake-Server',
    memoryMiB: options.memoryMiB ?? 2048,
    kernel: options.kernel ?? DEFAULT_KERNEL,
    kernelArgs: options.kernelArgs ?? [],
    qemuArgs: [
      ['-accel', options.accelerator ?? 'tcg,thread=multi'],
      ['-smp', options.topology ?? '4,sockets=2,cores=2'],
      options.qemuArgs ?? [],
    ].flat(),
    network: networkRules(options, hostPorts),
  };
  let machine = await boot(spec);

  /** Starts a bash command as root, in the background. */
  function start(command: string, { input = '' }: Pick<RunOptions, 'input'> = {}): GuestProcess {
    return machine.request({ action: 'start', command, input: Buffer.from(input).toString('base64') });
  }

  /** Runs a bash command as root. Throws if it fails, unless `allowFailure`, or takes over `timeoutMs` (90 s). */
  async function run(command: string, { timeoutMs = 90_000, ...rest }: RunOptions = {}): Promise<Result> {
    const process = start(command, rest);
    const code = await within(timeoutMs, process.exited);
    const { stdout, stderr } = process;
    if (code === 'timeout') {
      process.kill('SIGKILL', { group: true });
      throw new Error(`${command} took over ${timeoutMs} ms:\n${stderr}${stdout}`);
    }
    return rest.allowFailure ? { code, stdout, stderr } : requireSuccess(command, { code, stdout, stderr });
  }

  return {
    start,
    run,
    /** The path of the file that holds the console's output. */
    consoleLog: spec.consoleLog,

    async writeFile(path: string, text: string | Buffer) {
      await run(`mkdir -p ${quote(dirname(path))} && cat > ${quote(path)}`, { input: text });
    },

    /** Raises real SMIs. QEMU counts each only on the CPU that raised it. Two CPUs at once can wedge the guest. */
    async raiseSmis(count: number, { cpu = 0, periodMs = 1 } = {}) {
      const timeoutMs = 60_000 + 2 * count * periodMs;
      await run(`taskset -c ${cpu} raise-smis ${count} ${periodMs}`, { timeoutMs });
    },

    /** Stalls every CPU without the kernel's knowledge. */
    async freeze(ms: number) {
      machine.signal('SIGSTOP');
      await sleep(ms);
      machine.signal('SIGCONT');
    },

    /** Cuts the power and boots again: a new boot id and registers, with only /var/lib/quietnode kept. */
    async reboot() {
      const { stdout } = await run(`tar -C ${KEPT_FOLDER} -c . | base64`);
      await machine.stop();
      machine = await boot(spec);
      await run(`base64 -d | tar -C ${KEPT_FOLDER} -x`, { input: stdout });
    },

    /** The port on the host's loopback that leads to one of `exposes`. */
    hostPort(guestPort: number): number {
      const port = hostPorts.get(guestPort);
      if (port === undefined) throw new Error(`Port ${guestPort} is not among the guest's "exposes".`);
      return port;
    },

    async isAlive(): Promise<boolean> {
      return (await within(20_000, machine.request({ action: 'ping' }).exited).catch(() => 'gone')) === 0;
    },

    hasQemuCrashed: () => machine.hasQemuCrashed(),

    async stop() {
      await machine.stop();
      removeFolder(dir);
    },
  };
}

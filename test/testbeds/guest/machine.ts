// One boot of the guest: the QEMU process, and the line to server.js inside it.
import { existsSync, mkdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { packagePath } from '../../../common/package.ts';
import { GUEST_DIR, type Kernel, kernelDir, QEMU_DIR, testbedSource } from '../cache.ts';
import { startDaemon, tail } from '../processes.ts';

/** The kernel or QEMU is gone. */
export class GuestDied extends Error {}

export interface GuestProcess {
  /** What it has printed so far. */
  stdout: string;
  stderr: string;
  /** Its id in the guest, once it has started. */
  pid: number | undefined;
  /** Its exit code, or 128 plus the signal. Rejects with GuestDied. */
  exited: Promise<number>;
  /** Signals the command itself (bash hands its process to the last one), or with `group` all that it started. */
  kill(signal?: NodeJS.Signals, options?: { group?: boolean }): void;
}

export interface MachineSpec {
  dir: string;
  consoleLog: string;
  cpu: string;
  memoryMiB: number;
  kernel: Kernel;
  kernelArgs: string[];
  /** The accelerator, the CPUs' layout and any further devices. */
  qemuArgs: string[];
  /** QEMU's guestfwd and hostfwd rules. */
  network: string[];
}

export const quote = (word: string) => `'${word.replaceAll("'", `'\\''`)}'`;

// Under emulation, the mitigations make each system call several times slower, and the self-tests slow the boot.
const KERNEL_ARGS = 'console=ttyS0 panic=-1 tsc=reliable loglevel=5 mitigations=off cryptomgr.notests';

function writeSettings({ dir, kernel }: MachineSpec) {
  const settings = {
    NODE: process.execPath,
    SERVER: testbedSource('guest/server.js'),
    MODULES: realpathSync(join(kernelDir(kernel), 'lib/modules')),
    PROJECT: realpathSync(packagePath()),
    TMP: realpathSync(tmpdir()),
  };
  const lines = Object.entries(settings).map(([name, value]) => `${name}=${quote(value)}\n`);
  mkdirSync(join(dir, 'control'), { recursive: true });
  writeFileSync(join(dir, 'control/settings'), lines.join(''));
}

function qemuArgs(spec: MachineSpec, socket: string) {
  const share = (tag: string, path: string) => [
    '-virtfs',
    `local,path=${path},mount_tag=${tag},security_model=none,readonly=on,multidevs=remap`,
  ];
  return [
    ['-nodefaults', '-no-reboot', '-display', 'none', '-serial', 'stdio'],
    ['-machine', 'q35,smm=on', '-m', String(spec.memoryMiB), '-cpu', spec.cpu],
    ['-device', 'pcie-root-port,id=rp1,chassis=1,addr=0x1c'],
    ['-kernel', join(kernelDir(spec.kernel), 'vmlinuz'), '-initrd', join(GUEST_DIR, spec.kernel)],
    ['-append', [KERNEL_ARGS, ...spec.kernelArgs].join(' ')],
    share('host', '/'),
    share('host-tmp', realpathSync(tmpdir())),
    share('control', join(spec.dir, 'control')),
    ['-nic', ['user', 'model=virtio-net-pci', 'restrict=on', 'ipv6=off', ...spec.network].join(',')],
    ['-chardev', `socket,id=commands,path=${socket}`],
    ['-device', 'virtio-serial-pci', '-device', 'virtserialport,chardev=commands'],
    spec.qemuArgs,
  ].flat();
}

/** The QEMU that build-qemu.ts unpacked, with its own firmware, or else the installed one. */
function qemuCommand(): string[] {
  if (!existsSync(QEMU_DIR)) return ['qemu-system-x86_64'];
  const firmware = ['qemu', 'seabios'].flatMap((name) => ['-L', join(QEMU_DIR, 'usr/share', name)]);
  return [join(QEMU_DIR, 'usr/bin/qemu-system-x86_64'), ...firmware];
}

/** The kernel's own account, which a long call trace would push out of the console's last lines. */
function causeOfDeath(consoleLog: string) {
  const lines = readFileSync(consoleLog, 'utf8').match(/^.*(Oops|BUG|RIP: 0010|Kernel panic).*$/gm);
  return lines?.slice(0, 6).join('\n') ?? tail(consoleLog);
}

/** When the guest's kernel panics, QEMU exits normally. It dies of these signals only by a fault of its own. */
export const isCrash = (signal: NodeJS.Signals | null) =>
  signal === 'SIGABRT' || signal === 'SIGSEGV' || signal === 'SIGBUS';

export type Machine = Awaited<ReturnType<typeof bootMachine>>;

export async function bootMachine(spec: MachineSpec) {
  if (!existsSync(GUEST_DIR)) throw new Error('The guest is not built. Run "npm run testbeds".');
  writeSettings(spec);
  const socketPath = join(spec.dir, 'socket');
  rmSync(socketPath, { force: true });

  type Job = { process: GuestProcess; resolve(code: number): void; reject(error: Error): void };
  const jobs = new Map<number, Job>();
  let line: Socket | undefined;
  let isReady = false;
  let lastId = 0;

  function receive(text: string) {
    if (!text.endsWith('}')) return; // Cut short by the guest's end.
    const { id, ready, pid, stdout = '', stderr = '', code } = JSON.parse(text);
    isReady ||= ready === true;
    const job = jobs.get(id);
    if (!job) return;
    job.process.pid ??= pid;
    job.process.stdout += stdout;
    job.process.stderr += stderr;
    if (code === undefined) return;
    jobs.delete(id);
    job.resolve(code);
  }

  const server = createServer((socket) => {
    line = socket;
    // A broken line means that QEMU has exited, which is reported below.
    createInterface({ input: socket.on('error', () => {}) })
      .on('line', receive)
      .on('error', () => {});
  });
  await new Promise<void>((resolve) => server.listen(socketPath, resolve));
  const [program, ...args] = [...qemuCommand(), ...qemuArgs(spec, socketPath)];
  const readConsole = () => (existsSync(spec.consoleLog) ? readFileSync(spec.consoleLog, 'utf8') : '');
  const earlierBoots = readConsole().length;
  const qemu = startDaemon(program, args, spec.consoleLog);
  let death: GuestDied | undefined;
  const ended = qemu.exited.then(() => {
    death = new GuestDied(
      `The guest is gone (QEMU: ${qemu.child.signalCode ?? `exit ${qemu.child.exitCode}`}). From its console:\n${causeOfDeath(spec.consoleLog)}`,
    );
    for (const job of jobs.values()) job.reject(death);
    line?.destroy();
    server.close();
  });
  const stop = () => qemu.stop().then(() => ended);

  function request(message: object): GuestProcess {
    const id = ++lastId;
    const send = (body: object) => void line?.write(`${JSON.stringify({ id, ...body })}\n`);
    const process = {
      stdout: '',
      stderr: '',
      kill: (signal = 'SIGTERM', { group = false } = {}) => send({ action: 'kill', signal, group }),
    } as GuestProcess;
    process.exited = new Promise((resolve, reject) => {
      if (death) reject(death);
      else jobs.set(id, { process, resolve, reject });
    });
    // Nobody need wait for a background process.
    process.exited.catch(() => {});
    send(message);
    return process;
  }

  try {
    // Now and then an emulated CPU loses its timer early in the boot, and never recovers.
    await qemu.waitUntil(() => isReady || readConsole().includes('timer handling issue', earlierBoots));
    if (!isReady) throw new Error(`The boot has stalled:\n${tail(spec.consoleLog)}`);
  } catch (error) {
    await stop();
    throw new GuestDied((error as Error).message);
  }
  return {
    request,
    stop,
    signal: (signal: NodeJS.Signals) => qemu.child.kill(signal),
    hasQemuCrashed: () => isCrash(qemu.child.signalCode),
  };
}

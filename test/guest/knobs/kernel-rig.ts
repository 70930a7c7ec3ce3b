// The rig as the guest's kernel under the stand-in drivers. It runs inside the guest.
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { constants, hostname } from 'node:os';
import { attempt, KnobError } from '../../../node-agent/hardware/failure.ts';
import { LOCAL_HOST } from '../../../node-agent/hardware/host.ts';
import { LinuxMachine } from '../../../node-agent/hardware/linux-machine.ts';
import { CPU, CPUS, FILES, type OpenRig, type Shape } from '../../support/drivers/rig.ts';

const PARAMETERS = '/sys/module/standin_cpufreq/parameters';

const setOnline = (cpu: number, online: boolean) =>
  writeFileSync(`/sys/${CPU}/cpu${cpu}/online`, online ? '1' : '0');
const settle = () => writeFileSync(`${PARAMETERS}/settle`, '1');

/** Unloading the drivers drops every request. The rest belongs to the kernel, and is put back by hand. */
function reload(folder: string, { driver = 'intel', kernelRelease, shared, locked, mmio }: Shape) {
  for (const cpu of CPUS.slice(1)) setOnline(cpu, true);
  const modules = {
    standin_cpufreq: `driver=${driver} shared=${Number(!!shared)} fixed_ceiling=${Number(!!kernelRelease)}`,
    standin_idle: '',
    standin_link: '',
    standin_rapl: `locked=${Number(!!locked)} mmio=${Number(!!mmio)}`,
  };
  const commands = Object.entries(modules).flatMap(([name, options]) => [
    ...(existsSync(`/sys/module/${name}`) ? [`rmmod ${name}`] : []),
    `insmod ${folder}/${name}.ko ${options}`,
  ]);
  execFileSync('/run/bin/busybox', ['sh', '-ec', commands.join('\n')]);
  for (const path of FILES.latency) writeFileSync(`/sys/${path}`, '0');
  writeFileSync(`/sys/${FILES.idle_governor[0]}`, 'menu');
}

export function kernelRigs(folder: string): OpenRig {
  if (hostname() !== 'guest' || !readFileSync('/sys/class/dmi/id/sys_vendor', 'utf8').startsWith('QEMU'))
    throw new Error('This loads modules and takes CPUs offline, so it runs only in the guest.');
  const governors = ['powersave', 'userspace', 'ondemand', 'conservative'].map((name) => `cpufreq_${name}`);
  execFileSync('modprobe', ['-a', 'intel_rapl_common', ...governors]);
  return (shape) => {
    reload(folder, shape);
    const machine = new LinuxMachine(LOCAL_HOST);
    const writeFile = machine.writeFile.bind(machine);
    return {
      machine,
      write(path, text) {
        const result = attempt(() => writeFile(path, text));
        settle();
        return result instanceof KnobError ? (result.code ?? result.reason) : undefined;
      },
      cap: (khz) => (writeFileSync(`${PARAMETERS}/cap_khz`, String(khz)), settle()),
      setOnline: (cpu, online) => (setOnline(cpu, online), settle()),
      refuse: (errno) => writeFileSync(`${PARAMETERS}/refuse`, String(constants.errno[errno] ?? 0)),
      rest: settle,
    };
  };
}

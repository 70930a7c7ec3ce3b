// The mode of drivers/cpufreq/amd-pstate.c. Its preference is in energy-preference.ts, and its boost in cpufreq.ts.
import { CPU_FOLDER } from '../machine.ts';
import { storeBoost } from './cpufreq.ts';
import type { Errno, Driver, Kernel } from './driver.ts';
import { register, unregister } from './pstate-mode.ts';
import { EPP, folderOf } from './cpufreq-policy.ts';

const STATUS = `${CPU_FOLDER}/amd_pstate/status`;
const PREFERENCE_FILES = [EPP, 'energy_performance_available_preferences'];
const GOVERNED = ['passive', 'guided'];

/** A server starts under the performance governor in active mode. Only that mode has a preference. */
function start(kernel: Kernel, isActive: boolean): void {
  const policies = isActive
    ? register(kernel, 'amd-pstate-epp', 'performance')
    : register(kernel, 'amd-pstate', 'schedutil');
  const paths = policies.flatMap(({ cpus }) =>
    cpus.flatMap((cpu) => PREFERENCE_FILES.map((file) => `${folderOf(cpu)}/${file}`)),
  );
  for (const path of paths) {
    kernel.reveal(path, 'performance');
    kernel.show(path, 'performance');
    if (!isActive) kernel.hide(path);
  }
  storeBoost(kernel, '1');
}

function storeStatus(kernel: Kernel, mode: string): Errno {
  const before = kernel.read(STATUS) ?? '';
  if (!['active', 'disable', ...GOVERNED].includes(mode)) return 'EINVAL';
  kernel.show(STATUS, mode);
  if (mode === before || (GOVERNED.includes(mode) && GOVERNED.includes(before))) return undefined;
  if (mode === 'disable') unregister(kernel);
  else start(kernel, mode === 'active');
  return undefined;
}

export const amdPstate: Driver = {
  rules: [{ files: new RegExp(`^${STATUS}$`), store: (kernel, { text }) => storeStatus(kernel, text) }],
};

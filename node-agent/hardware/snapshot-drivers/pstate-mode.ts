// A change of a P-state driver's mode destroys and recreates every cpufreq policy.
import { type Kernel, recall } from './driver.ts';
import { NO_REQUEST, request } from './cpufreq-limits.ts';
import { allPolicies, driverOf, folderOf, isAutonomous, type Policy, showAll } from './cpufreq-policy.ts';

const GENERIC_GOVERNORS = 'conservative ondemand userspace powersave performance schedutil';
const GOVERNORS = 'scaling_available_governors';

/** Removes every policy's files. */
export function unregister(kernel: Kernel): void {
  for (const cpu of kernel.cpus().keys())
    for (const name of kernel.list(folderOf(cpu))) kernel.hide(`${folderOf(cpu)}/${name}`);
}

/** Recreates the policies under another driver, with no frequency requests and with `governor`. */
export function register(kernel: Kernel, driver: string, governor: string): Policy[] {
  for (const key of [...kernel.memory.keys()])
    if (/\/cpufreq\/\w+#hidden$/.test(key)) kernel.reveal(key.slice(0, key.indexOf('#')));
  const policies = allPolicies(kernel);
  for (const policy of policies) {
    const offered = (name: string, text: string): string =>
      recall(kernel, `${GOVERNORS}#${name}`, () => text);
    offered(driverOf(kernel, policy), kernel.read(`${policy.folder}/${GOVERNORS}`) ?? '');
    request(kernel, policy, 'min', NO_REQUEST.min);
    showAll(kernel, policy, 'scaling_driver', driver);
    showAll(
      kernel,
      policy,
      GOVERNORS,
      offered(driver, isAutonomous(driver) ? 'performance powersave' : GENERIC_GOVERNORS),
    );
    showAll(kernel, policy, 'scaling_governor', governor);
    request(kernel, policy, 'max', NO_REQUEST.max);
  }
  return policies;
}

// What can disturb a set of CPUs. An audit changes nothing, and interrupts no CPU.
import { messageOf } from '../../common/errors.ts';
import { type Result, type AuditFinding, unknown } from './finding.ts';
import { checkIrqs, checkManagedIrqs, checkTick } from './interrupts.ts';
import {
  checkClock,
  checkHugePages,
  checkNumaBalancing,
  checkSiblings,
  checkThrottling,
  checkWatchdogs,
  checkWorkqueues,
} from './settings.ts';
import type { Context } from './context.ts';
import { checkRcu, checkStrayTasks } from './tasks.ts';

type Check = (context: Context) => Result | Promise<Result>;

const CHECKS: Record<string, Check> = {
  tick: checkTick,
  'rcu-callbacks': checkRcu,
  irqs: checkIrqs,
  'managed-irqs': checkManagedIrqs,
  workqueues: checkWorkqueues,
  'stray-tasks': checkStrayTasks,
  'smt-siblings': checkSiblings,
  clock: checkClock,
  watchdogs: checkWatchdogs,
  'transparent-huge-pages': checkHugePages,
  'numa-balancing': checkNumaBalancing,
  'rt-throttling': checkThrottling,
};

async function runCheck(check: Check, context: Context): Promise<Result> {
  try {
    return await check(context);
  } catch (error) {
    return unknown(`Cannot tell (${messageOf(error)}).`, "Run as root, with the host's /proc and /sys.");
  }
}

export async function audit(context: Context): Promise<AuditFinding[]> {
  const findings: AuditFinding[] = [];
  for (const [name, check] of Object.entries(CHECKS)) {
    const { status, cpus = [...context.cpus], message, remedy } = await runCheck(check, context);
    findings.push({ check: name, status, cpus, message, remedy });
  }
  return findings;
}

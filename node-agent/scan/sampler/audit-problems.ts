import { clip } from '../../../common/wording.ts';
import { audit } from '../../audit/audit.ts';
import { readCpuSets } from '../../hardware/cpu-sets.ts';
import type { HostPaths } from '../../hardware/host.ts';
import type { PhaseResult } from '../result/phase-results.ts';

const MAX_TEXT = 400;

/** Adds to a failed `noise` or `wakeup` what the audit finds on the CPUs that failed. The samplers must have ended. */
export async function withProblems(host: HostPaths, phase: PhaseResult): Promise<PhaseResult> {
  if (phase.failedCpus.length === 0) return phase;
  const findings = await audit({ host, cpus: phase.failedCpus, sets: readCpuSets(host) });
  const problems = findings
    .filter(({ status }) => status === 'problem')
    .map(({ check, cpus, message, remedy }) => ({ check, cpus, message: clip(message, MAX_TEXT), remedy }));
  return {
    ...phase,
    tests: phase.tests.map((test) => (test.name === 'firmware' ? test : { ...test, problems })),
  };
}

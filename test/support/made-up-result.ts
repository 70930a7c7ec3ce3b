import { unmeasured } from '../../crds/run-status.ts';
import type { ScanResult, Verdict } from '../../crds/scan-result.ts';
import { sumUp } from '../../crds/verdicts.ts';
import { firmwareTest } from '../../node-agent/scan/result/test-results.ts';

/** A result of `firmware` alone, with no evidence. */
export function madeUpResult(verdict: Verdict, reason: string, maxLatencyNs = 0): ScanResult {
  const fields = { ...unmeasured(undefined, reason), maxLatencyNs };
  const tests = [firmwareTest({ verdict, reason, elapsedNs: 0 }, fields)];
  return { ...fields, ...sumUp(tests), tests };
}

// A pass counts only if its result covers the tests and the load that its run asks for.
import * as z from 'zod';
import type { ScanResult } from './scan-result.ts';

/** What the check reads of a run's parameters. Any word is accepted, so that an unknown one counts as not covered. */
export const requestedTests = z
  .object({ tests: z.array(z.string()).nullish(), load: z.string().nullish() })
  .prefault({});

type Requested = z.output<typeof requestedTests>;
type Evidence = Pick<ScanResult, 'verdict' | 'load'> & { tests: { name: string }[] };

/** Such as ["noise", "load=cpu"]. Parameters that list no tests mean `firmware` alone. */
function partsOf({ tests, load }: Requested): string[] {
  return [...(tests ?? ['firmware']), ...(load && load !== 'none' ? [`load=${load}`] : [])];
}

/** Why a pass does not count, if it does not. */
export function shortfallOf(requested: Requested, { verdict, tests, load }: Evidence): string | undefined {
  const covered = partsOf({ tests: tests.map(({ name }) => name), load });
  const missing = partsOf(requested).filter((part) => !covered.includes(part));
  if (verdict !== 'Passed' || missing.length === 0) return undefined;
  return `The result lacks ${missing.join(', ')}, which the scan asks for. Upgrade the node's agent and the CRDs to the operator's release, and scan again.`;
}

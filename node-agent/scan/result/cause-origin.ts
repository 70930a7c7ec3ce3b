import type { Cause } from '../../../crds/scan-result.ts';

/** Where each cause comes from. `platform` can fail a node, `unclear` can keep it from passing, and `os` does neither. */
export const ORIGIN_OF_CAUSE: Record<Cause, 'platform' | 'unclear' | 'os'> = {
  smi: 'platform',
  hardware: 'platform',
  steal: 'platform',
  // Both the kernel and firmware raise NMIs.
  nmi: 'unclear',
  unknown: 'unclear',
  interrupt: 'os',
  preemption: 'os',
  throttling: 'os',
};

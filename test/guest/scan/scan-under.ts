import { type ScanResult, scanResult } from '../../../crds/scan-result.ts';
import { QUIETNODE } from '../../support/cli.ts';
import { testbedSource } from '../../testbeds/cache.ts';
import type { Guest } from '../../testbeds/guest.ts';
import { type Stalls, withStalls } from '../../testbeds/guest/noise-free.ts';

const SEEDED = testbedSource('guest/seeded-rests.cjs');

/** A whole scan in the noise-free guest. Its progress is kept from the host, whose reading of it would be noise. */
export async function scanUnder(
  guest: Guest,
  stalls: Stalls | undefined,
  flags: string,
): Promise<ScanResult> {
  const command = `${stalls ? withStalls(stalls) : ''} node --require ${SEEDED} ${QUIETNODE} scan -o json ${flags}`;
  const { stdout } = await guest.run(
    `${command} 2> /run/progress || (($? != 2)) || { cat /run/progress; false; }`,
    {
      timeoutMs: 600_000,
    },
  );
  return scanResult.parse(JSON.parse(stdout));
}

// Clock reads in the noise-free guest. Its clock counts instructions, so a read of the counter costs no more than an
// addition there, and the bare loop, which does nothing with what it reads, cannot be matched.
import { startGuest } from '../testbeds/guest.ts';
import { noiseFree } from '../testbeds/guest/noise-free.ts';
import { scanUnder } from '../guest/scan/scan-under.ts';
import { atMost } from './targets.ts';

const NS_PER_INSTRUCTION = 8;

/** `bare` is the path of the bare loop's program. */
export async function compareReads(bare: string) {
  const guest = await startGuest(noiseFree('intel', NS_PER_INSTRUCTION));
  const run = async (command: string) => (await guest.run(command, { timeoutMs: 600_000 })).stdout;
  try {
    const oursNs = (await scanUnder(guest, undefined, '--engine tsc --duration 800ms')).resolutionNs;
    const bareNs = Number(await run(bare));
    const json = await run('oslat -q -c 0 -D 1 --json=/run/out > /dev/null; cat /run/out');
    const { histogram, duration } = JSON.parse(json).thread['0'];
    const oslatNs = (duration * 1e9) / Object.values<number>(histogram).reduce((sum, count) => sum + count);
    const [ours, oslat, least] = [oursNs, oslatNs, bareNs].map((ns) => (ns / NS_PER_INSTRUCTION).toFixed(1));
    console.log(`instructions between clock reads: quietnode ${ours}, oslat ${oslat}, bare loop ${least}`);
    atMost("instructions between clock reads, to oslat's", oursNs / oslatNs, 0.5, '×');
  } finally {
    await guest.stop();
  }
}

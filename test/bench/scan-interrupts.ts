// The interrupts of an isolated CPU of the guest, by kind, under the tsc engine and under oslat.
import { setTimeout as sleep } from 'node:timers/promises';
import { QUIETNODE } from '../support/cli.ts';
import { type Guest, startGuest } from '../testbeds/guest.ts';
import { atMost } from './targets.ts';

const SECONDS = 10;

function countsOf(text: string) {
  const rows = [...text.matchAll(/^ *(\w+): +\d+ +\d+ +\d+ +(\d+)/gm)];
  return new Map(rows.map(([, kind, count]) => [kind, Number(count)]));
}

/** Counts from the moment at which `command` has been spinning for a while. */
async function interruptsUnder(guest: Guest, command: string) {
  const process = guest.start(`exec ${command}`);
  await guest.run(
    `until ps -eLo psr=,cls=,stat=,comm= | grep -qE '^ *3 +FF R.* (oslat|quietnode)'; do sleep 0.5; done`,
  );
  await sleep(2000);
  const { stdout } = await guest.run(`cat /proc/interrupts; echo =; sleep ${SECONDS}; cat /proc/interrupts`);
  process.kill('SIGTERM');
  await process.exited;
  const [before, after] = stdout.split('\n=\n').map(countsOf);
  if (!before.get('LOC'))
    throw new Error(`CPU 3 has had no timer interrupt since boot, so this is misread:\n${stdout}`);
  return new Map([...after].map(([kind, count]) => [kind, count - before.get(kind)!]));
}

export async function compareInterrupts() {
  const guest = await startGuest({
    kernelArgs: ['isolcpus=2,3', 'nohz_full=2,3', 'rcu_nocbs=2,3', 'irqaffinity=0,1'],
  });
  try {
    const ours = await interruptsUnder(
      guest,
      `node ${QUIETNODE} scan --engine tsc --cpus 3 --duration 1h --threshold 1ms`,
    );
    const theirs = await interruptsUnder(
      guest,
      'oslat --cpu-list 3 --cpu-main-thread 0 --rtprio 1 --duration 1h --quiet',
    );
    for (const [kind, count] of ours)
      if (count > 0 || theirs.get(kind)! > 0 || ['LOC', 'RES', 'CAL', 'TLB'].includes(kind))
        atMost(`${kind} interrupts in ${SECONDS} s, beside oslat's`, count, theirs.get(kind)!);
  } finally {
    await guest.stop();
  }
}

// What quietnode and rtla blame for disturbances of known kinds, in the noise-free guest. Arguments choose the kinds.
import { scanResult } from '../../crds/scan-result.ts';
import { QUIETNODE } from '../support/cli.ts';
import { type Guest, startGuest } from '../testbeds/guest.ts';
import { noiseFree } from '../testbeds/guest/noise-free.ts';
import { type Kind, planted, withDevice } from '../testbeds/guest/planted.ts';
import { fetchRtla } from '../testbeds/rtla.ts';
import { type Answer, answerOfOsnoise, answerOfTimerlat } from './rtla-output.ts';
import { atMost } from './targets.ts';

const LENGTH_NS = 3e6;
/** No multiple of the wake-up interval or of the tick. */
const PERIOD_NS = 50.3e6;
/** Above the guest's own noise, and below the least by which a disturbance delays a wake-up. */
const LIMIT_US = 1500;

type Test = 'noise' | 'wakeup';
const BOTH: Test[] = ['noise', 'wakeup'];
const TASK = /^preemption: planted-task$/;
/** On this guest's one CPU the scan's two processes are true culprits too, alone or in turns. */
const OWN_WORK = /^preemption(: node|: quietnode-scan)?$/;

/** The right answers, and the tests that each kind disturbs: a wake-up outranks some, and a poller never idles. */
const KINDS: Record<Kind, { right: RegExp; tests: Test[] }> = {
  task: { right: TASK, tests: BOTH },
  'preemption-off': { right: TASK, tests: BOTH },
  'interrupts-off': { right: TASK, tests: BOTH },
  device: { right: /^interrupt: planted-device/, tests: BOTH },
  'threaded-device': { right: /^interrupt: planted-device|^preemption: irq\/\d+-planted/, tests: ['noise'] },
  softirq: { right: /^softirq: TASKLET$/, tests: ['noise'] },
  timer: { right: /^interrupt: (local_)?timer$/, tests: BOTH },
  ipi: { right: /^interrupt: irq_work$/, tests: BOTH },
  nmi: { right: /^nmi$/, tests: BOTH },
  idle: { right: /^idle(: PLANTED)?$/, tests: ['wakeup'] },
  smi: { right: /^(smi|hardware)$/, tests: BOTH },
};

async function under(guest: Guest, kind: Kind, command: string): Promise<string> {
  const whole = await planted({ kind, lengthNs: LENGTH_NS, periodNs: PERIOD_NS }, command);
  // Output is kept from the host until the end, since its reading would be noise.
  const { stdout } = await guest.run(
    `${whole} > /run/out 2> /run/errors; (($? < 2)) && cat /run/out || ! cat /run/errors`,
    {
      timeoutMs: 600_000,
    },
  );
  return stdout;
}

/** Every culprit that is over the limit, so that a single wrong one counts. */
async function askQuietnode(guest: Guest, kind: Kind): Promise<Map<string, Answer[]>> {
  const flags = `--tests ${KINDS[kind].tests.join()} --duration 1500ms --threshold ${LIMIT_US}us --max-latency ${LIMIT_US}us`;
  const { tests } = scanResult.parse(
    JSON.parse(await under(guest, kind, `node ${QUIETNODE} scan -o json ${flags}`)),
  );
  return new Map(
    tests.map(({ name, culprits }) => [
      name,
      culprits
        .filter((culprit) => culprit.maxNs > LIMIT_US * 1e3)
        .map((culprit) => (culprit.name ? `${culprit.cause}: ${culprit.name}` : culprit.cause))
        .filter((answer) => !OWN_WORK.test(answer)),
    ]),
  );
}

async function askRtla(guest: Guest, kind: Kind, test: Test): Promise<Answer> {
  const rtla = await fetchRtla();
  if (test === 'wakeup')
    return answerOfTimerlat(await under(guest, kind, `${rtla} timerlat top -d 30s --aa-only ${LIMIT_US}`));
  const flags = `-q -d 30s -P f:1 -p 200000 -r 60000 -T 100 -s ${LIMIT_US} -e osnoise -t/run/trace`;
  return answerOfOsnoise(
    await under(guest, kind, `sh -c 'rm -f /run/trace; ${rtla} osnoise top ${flags} && tail -40 /run/trace'`),
  );
}

type Grade = 'right' | 'wrong' | 'unknown';

/** A cause with no name, where one was to be had, is no answer; it is wrong if it is not even the right cause. */
function grade(answers: Answer[], right: RegExp): Grade {
  const isVague = (answer: Answer) => answer === 'unknown' || right.source.startsWith(`^${answer}:`);
  if (answers.some((answer) => !right.test(answer) && !isVague(answer))) return 'wrong';
  return answers.some((answer) => right.test(answer)) ? 'right' : 'unknown';
}

const asked = process.argv.slice(2);
const kinds = (Object.keys(KINDS) as Kind[]).filter((kind) => asked.length === 0 || asked.includes(kind));
const rows: { test: Test; ours: Grade; peer: Grade }[] = [];
const guest = await startGuest(withDevice(noiseFree('intel', 4)));
try {
  console.log('| Planted | Test | quietnode | rtla |\n|---|---|---|---|');
  for (const kind of kinds) {
    const { right, tests } = KINDS[kind];
    const found = await askQuietnode(guest, kind);
    for (const test of tests) {
      const [ours, peer] = [found.get(test) ?? [], [await askRtla(guest, kind, test)]];
      rows.push({ test, ours: grade(ours, right), peer: grade(peer, right) });
      const cells = [ours, peer].map((answers) => `${grade(answers, right)} (${answers.join('; ')})`);
      console.log(`| ${[kind, test, ...cells].join(' | ')} |`);
    }
  }
} finally {
  await guest.stop();
}

function summary(test: Test, tool: 'ours' | 'peer'): string {
  const grades = rows.filter((row) => row.test === test).map((row) => row[tool]);
  return ['right', 'wrong', 'unknown']
    .map((one) => `${grades.filter((some) => some === one).length} ${one}`)
    .join(', ');
}

console.log(`       noise: ${summary('noise', 'ours')}; rtla osnoise: ${summary('noise', 'peer')}`);
console.log(`       wakeup: ${summary('wakeup', 'ours')}; rtla timerlat: ${summary('wakeup', 'peer')}`);
atMost('named wrongly', rows.filter(({ ours }) => ours === 'wrong').length, 0);

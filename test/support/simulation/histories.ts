// Makes up a history from a seed, plays it, and cuts a failing one down.
import { seeded } from './clock.ts';
import { KINDS, play } from './events.ts';
import { checkRemedies, checkRest } from './rest.ts';
import { inWorld } from './world.ts';

/** In a template, "[x|y]" is one of x and y, and N one of the nodes. An event that is listed twice is twice as likely. */
const SETTINGS = 'settings=[a|b|c|b|unknown|noisy|noisy|deadly|overheating|invalid]';
const ROLLOUT = '[limit=1|limit=2|limit=50%|soak=60|soak=0s|soak=none|verify=check|verify=check|verify=none]';
const SCAN = 'scan [gate|gate|gate2|check|check|check|check2]';
const ROUND = 'scan [check|check|check2] suspend=no width=[100ms|200ms|300ms]';
/** Each is likely to start a scan. */
const CAUSE = `[join [n3|n4] tainted|join [n3|n4] plain|boot N|${ROUND}|${ROUND} failure=Hold|profile p settings=[b|c] verify=check]`;
const BRIEFLY = 'wait [0.02|8|8]';
const IN_MID_SCAN = [
  `scan [gate|check] suspend=yes; ${BRIEFLY}; scan gate suspend=no; scan check suspend=no`,
  `scan [gate|check] schedule=bad; ${BRIEFLY}; scan gate schedule=none; scan check schedule=none`,
  `label it none; ${BRIEFLY}; label it rt`,
  'stop operator; wait 10; scan [gate|check] [schedule=bad|suspend=yes]; start operator',
  'outage [15|30|400]; wait [2|10]; [restart|restart|boot] it',
  '[restart|boot|hang] it',
  'untaint it; pod it [web|bare]',
  'profile [p|q] settings=[b|c]',
  'wait [10|25]; [boot it|boot it|profile p settings=[b|c]|retry it]',
];
const TEMPLATES = [
  `profile p ${SETTINGS}`,
  `profile p ${SETTINGS}`,
  `profile [p|q] ${SETTINGS} ${ROLLOUT}`,
  `profile p ${ROLLOUT}`,
  'profile p [mode=DryRun|mode=Enforce|mode=Monitor|priority=1|paused=yes|paused=no|pool=other|pool=rt]',
  'scan [gate|gate|gate2] [gate=afterReboot|gate=newcomers|gate=none|width=2s|width=none|pool=other|pool=rt|suspend=yes|suspend=no]',
  `${SCAN} [busy=Wait|busy=Allow|busy=Drain|concurrent=2|schedule=often|schedule=bad|schedule=none|width=2s|cpus=missing]`,
  'delete [profiles p|profiles q|scans gate|scans gate2|scans check]',
  '[delete profiles p; wait 1; profile p|delete scans gate; wait 1; scan gate|delete scans check; scan check]',
  '[join [n3|n4] [tainted|plain]|profile [p|q] settings=invalid; join [n3|n4] [tainted|plain]]',
  'join N [tainted|plain]',
  '[delete nodes N|delete states N|delete nodes N; wait 0.1; join N plain]',
  'label N [none|other|rt]',
  'label N none; wait [0|0.02|1]; label N rt',
  '[hang N|boot N|boot N]',
  '[stop N|start N|restart N]',
  '[stop operator|start operator|restart operator|restart operator]',
  'firmware N [noisy|noisy|rare|quiet]',
  `${SCAN} [busy=Drain|failure=Hold|failure=Release|within=20|within=none|suspend=no|suspend=yes]`,
  'pod N [web|web|web|scratch|protected|wedged|pinned|returning|batch]',
  '[budget [0|1|none|double|cordon]|budget [0|cordon]|rights [no|yes]]',
  '[release N|release N|cordon N yes|cordon N no|protect N yes|protect N no]',
  '[pod N|pod N|drain N]',
  '[pod N|retry N|retry N|waive N]',
  `stale [${Object.keys(KINDS).join('|')}] [1|30|100]`,
  '[writes [refused|lost] [1|30]|writes [refused|lost] [1|30]|outage [1|30|100]]',
  'restore',
  ...Array<string>(3).fill(
    `${CAUSE}; await 30; firmware it [rare|rare|quiet]; wait [1|3|3]; [${IN_MID_SCAN.join('|')}]`,
  ),
];
const START = [
  'join n1 plain; join n2 plain; start operator',
  '[join n3 plain|pod n1|firmware n3 noisy]',
  '[pod n1 web; pod n2 web|pod n2 web; pod n2 web|pod n2 web; pod n2 [batch|returning]|budget 1|budget 1]',
  'scan check [busy=Wait|busy=Allow|busy=Drain|busy=Drain suspend=no failure=Hold schedule=often]',
  'wait 2',
  'scan gate gate=[newcomers|afterReboot|afterReboot busy=Drain][|||; scan gate2 taint=[own|shared] gate=[newcomers|afterReboot]]',
  `profile p[| ${ROLLOUT}| ${ROLLOUT}]`,
  'wait [1|300]',
];
const EVENTS_IN_A_HISTORY = 12;

export function historyOf(seed: number): string[] {
  const random = seeded(seed);
  const pick = <T>(choices: T[]) => choices[Math.floor(random() * choices.length)];
  const choose = (template: string): string =>
    template.includes('[')
      ? choose(template.replaceAll(/\[([^[\]]*)]/g, (_, choices) => pick(choices.split('|'))))
      : template;
  const fill = (template: string) => choose(template).replaceAll(/\bN\b/g, pick(['n1', 'n2', 'n3', 'n4']));
  const restore = () => {
    const order = [
      'profiles',
      'states',
      'scans',
      'runs',
      'programs',
      ...pick([[], ['nodes']]),
      ...pick([[], ['20'], ['120', '120']]),
    ];
    const shuffled = order.map((kind) => [random(), kind] as const).sort(([a], [b]) => a - b);
    return `restore ${shuffled.map(([, kind]) => kind).join(' ')}`;
  };
  const events = Array.from({ length: EVENTS_IN_A_HISTORY }, () => pick(TEMPLATES)).flatMap((template) => [
    template === 'restore' ? restore() : template,
    'wait [0|0.005|0.02|1|6|15|100]',
  ]);
  return [...START, ...events].flatMap((template) => fill(template).split('; '));
}

/** The first breach of each kind. The seed decides how long calls take, and which fail. */
export function breachesOf(seed: number, history: string[], withRemedies = true) {
  return inWorld(seed, async (world) => {
    const { checker } = world;
    checker.throws = false;
    try {
      await play(world, ...history);
      await checkRest(world);
      if (withRemedies) await checkRemedies(world);
    } catch (error) {
      checker.fail('errors/thrown', String(error));
    }
    return checker.breaches;
  });
}

/** Drops lines for as long as a breach of this kind remains, and describes what is left. */
export async function shrink(seed: number, kind: string) {
  let history = historyOf(seed);
  const dropInSteps = async (step: number) => {
    for (let at = history.length - step; at >= 0; at -= step) {
      const shorter = history.toSpliced(at, step);
      if ((await breachesOf(seed, shorter)).has(kind)) history = shorter;
    }
  };
  await dropInSteps(8);
  for (let length = 0; length !== history.length; await dropInSteps(1)) length = history.length;
  return `seed ${seed}: ${kind}: ${(await breachesOf(seed, history)).get(kind)}\n  ${history.join('; ')}`;
}

/** Plays `count` histories, and gives the seed and kind of each breach. Trying the remedies is over a third of the work. */
export async function search(firstSeed: number, count: number, remediesEvery = 1) {
  const found: { seed: number; kind: string }[] = [];
  for (let seed = firstSeed; seed < firstSeed + count; seed++) {
    const breaches = await breachesOf(seed, historyOf(seed), seed % remediesEvery === 0);
    for (const kind of breaches.keys()) found.push({ seed, kind });
  }
  return found;
}

// "Nothing waits for ever without Stalled and a remedy", and "at rest there are no writes".
import { hasTaint, play } from './events.ts';
import type { World } from './world.ts';

/** Longer than any timer of the operator or the agent, with the soaks and scans that histories have. */
const QUIET_SECONDS = 500;
const MOST_ROUNDS = 8;

async function comeToRest(world: World) {
  const { checker } = world;
  let seen = -1;
  for (let round = 0; seen !== checker.writes.length; round++) {
    if (round === MOST_ROUNDS)
      return checker.fail(
        'rest/writes',
        `the operator goes on writing: ${checker.writes.slice(-3).join(', ')}`,
      );
    seen = checker.writes.length;
    await world.wait(QUIET_SECONDS);
    checker.check();
  }
}

function checkWaits({ server, checker }: World) {
  for (const { metadata, status } of [...server.all('nodetunings'), ...server.all('latencyscans')]) {
    const ready = status?.conditions?.find(({ type }) => type === 'Ready');
    const isStalled = status?.conditions?.some(({ type }) => type === 'Stalled');
    const isDone = !metadata.deletionTimestamp && (ready?.status === 'True' || ready?.reason === 'Paused');
    if (status?.observedGeneration !== metadata.generation || !(isDone || isStalled))
      checker.fail('waiting/silent', `${metadata.name} waits for ever: ${ready?.reason} ${ready?.message}`);
  }
  checker.drain.checkAtRest();
  checker.proof.checkAtRest();
}

/** A schedule never rests, so it is taken away first. */
export async function checkRest(world: World) {
  const { checker, server } = world;
  for (const { metadata, spec } of server.all('latencyscans'))
    if (spec.schedule?.includes('*')) await play(world, `scan ${metadata.name} schedule=none`);
  world.startOperator();
  await comeToRest(world);
  checkWaits(world);
  checker.gate.checkAtRest();
  const seen = checker.writes.length;
  await play(world, 'restart operator; wait 70');
  // It reports once before it has found out which nodes are busy.
  const isBusy = server.all('pods').length > 0;
  const writes = checker.writes.slice(seen).filter((write) => !(isBusy && write.endsWith('/status')));
  if (writes.length > 0) checker.fail('rest/leader', `a new leader wrote ${writes.join(', ')}`);
  checkWaits(world);
  checker.check();
}

/** Only where the status says so of a machine that deadly settings have stopped: any other must come back with it on. */
async function stopVerifying(world: World) {
  for (const { metadata, status } of world.server.all('nodetunings')) {
    const isAdvised = status?.failures.some(
      ({ node, message }) =>
        message.includes('remove rollout.verifyWith') && world.machine(node).hungOnSettings,
    );
    if (isAdvised) await play(world, `profile ${metadata.name} verify=none`);
  }
}

/** Two profiles may each give their only slot to a node that the other's settings still hang. */
async function widenLimits(world: World, profiles: string[]) {
  const hung = [...world.machines.values()].filter(({ hungOnSettings }) => hungOnSettings);
  if (profiles.length > 1 && hung.length > 1)
    await play(world, ...profiles.map((name) => `profile ${name} limit=4`));
}

/** Does what the statuses ask for. The whole fleet must then be tuned, and in service. */
export async function checkRemedies(world: World) {
  const { server, checker, machines } = world;
  const profiles = server
    .all('nodetunings')
    .filter(({ metadata }) => !metadata.deletionTimestamp)
    .map(({ metadata }) => metadata.name);
  const names = [...machines.keys()];
  // A gate that was deleted has left its taints, so it is applied again.
  const scans = new Set([
    'check',
    'gate',
    ...checker.gate.names,
    ...server.all('latencyscans').map(({ metadata }) => metadata.name),
  ]);
  const opened = (name: string) => (name.startsWith('gate') ? ' suspend=no pool=rt gate=newcomers' : '');
  await play(
    world,
    'rights yes',
    ...[...scans].map(
      (name) => `scan ${name} width=none cpus=none schedule=none failure=Release${opened(name)}`,
    ),
    ...profiles.map((name) => `profile ${name} settings=final mode=Enforce paused=no pool=rt`),
    ...names.map((name) => `firmware ${name} quiet; label ${name} rt; drain ${name}; start ${name}`),
    'wait 5',
  );
  const isFixed = () =>
    server
      .all('nodetunings')
      .every(
        ({ status }) => status?.conditions[0].reason === 'Applied' || server.all('nodes').length === 0,
      ) && server.all('nodes').every((node) => !hasTaint(node));
  // A machine that still has deadly settings hangs again, and a run that it cut short must be tried again.
  for (let round = 0; round < MOST_ROUNDS && (round === 0 || !isFixed()); round++) {
    if (round >= MOST_ROUNDS / 2) await stopVerifying(world);
    if (round >= MOST_ROUNDS / 2) await widenLimits(world, profiles);
    for (const { name, isOn } of machines.values())
      await play(world, `retry ${name}`, ...(isOn ? [] : [`boot ${name}`]));
    await world.wait(QUIET_SECONDS);
  }
  const wanted = profiles
    .map((name) => `${name}=final`)
    .sort()
    .join(' ');
  const untuned = server
    .all('nodes')
    .filter(({ metadata }) => machines.get(metadata.name)!.settings !== wanted);
  if (!isFixed() || untuned.length > 0) {
    const said = [...server.all('nodetunings'), ...server.all('latencyscans')].map(
      ({ status }) => status?.conditions[0].message,
    );
    checker.fail(
      'waiting/remedies',
      `the remedies did not help (untuned: ${untuned.map(({ metadata }) => metadata.name).join()}): ${said.join(' | ')}`,
    );
  }
  checker.check();
}

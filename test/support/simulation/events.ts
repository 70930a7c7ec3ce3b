// What can happen to a fleet. A history is a list of lines such as "profile p settings=a limit=2" or "wait 30".
import { ANNOTATION, DEFAULT_TAINT, SCANNING_TAINT } from '../../../crds/names.ts';
import type { Plural } from './api-server.ts';
import { DO_NOT_DISRUPT, DRAIN_SECONDS } from './checker-drain.ts';
import { MISSING_CPU, settingsNamed } from './machine.ts';
import type { World } from './world.ts';

export const KINDS: Record<string, Plural> = {
  nodes: 'nodes',
  profiles: 'nodetunings',
  states: 'nodetuningstates',
  scans: 'latencyscans',
  runs: 'latencyscanruns',
  pods: 'pods',
};

/** The second is for a gate with `taint=own`. */
export const GATE_TAINTS = [DEFAULT_TAINT, 'example.com/unqualified'];

const inPool = (pool: string) => ({ nodeSelector: { matchLabels: { pool } } });
const orNone = (value: string) => (value === 'none' ? null : value);

/** Each option is a merge patch of the spec. */
const OPTIONS: Record<string, (value: string) => object> = {
  pool: inPool,
  settings: (value) => ({
    settings: value === 'invalid' ? [{ knob: 'turbo', value: 1, cpus: '5-2' }] : settingsNamed(value),
  }),
  mode: (mode) => ({ mode }),
  priority: (value) => ({ priority: Number(value) }),
  limit: (value) => ({ rollout: { maxUnavailable: value.endsWith('%') ? value : Number(value) } }),
  soak: (value) => ({ rollout: { soak: orNone(value) } }),
  paused: (value) => ({ rollout: { paused: value === 'yes' } }),
  verify: (value) => ({ rollout: { verifyWith: orNone(value) } }),
  gate: (value) => ({ qualification: value === 'none' ? null : { afterReboot: value === 'afterReboot' } }),
  taint: (value) => ({ qualification: { taint: GATE_TAINTS[Number(value === 'own')] } }),
  cpus: (value) => ({ cpus: value === 'missing' ? MISSING_CPU : orNone(value) }),
  busy: (busyNodes) => ({ busyNodes }),
  failure: (onFailure) => ({ onFailure }),
  within: (value) => ({ startWithin: orNone(value) }),
  suspend: (value) => ({ suspend: value === 'yes' }),
  schedule: (value) => ({ schedule: value === 'often' ? '*/10 * * * *' : orNone(value) }),
  width: (value) => ({ width: orNone(value) }),
  concurrent: (value) => ({ maxConcurrentNodes: Number(value) }),
};

const DEFAULTS = {
  nodetunings: () => ({ ...inPool('rt'), settings: settingsNamed('a') }),
  latencyscans: (name: string) => ({
    ...inPool('rt'),
    duration: '10s',
    drain: { timeout: DRAIN_SECONDS },
    ...(name.startsWith('gate') ? { qualification: {} } : { suspend: true }),
  }),
};

function applyObject({ server }: World, plural: keyof typeof DEFAULTS, name: string, options: string[]) {
  const patches = options
    .map((option) => option.split('='))
    .map(([key, value]) => ({ spec: OPTIONS[key](value) }));
  server.apply(plural, { metadata: { name }, spec: DEFAULTS[plural](name) }, patches);
}

export const hasTaint = (node: any, key?: string): boolean =>
  node?.spec.taints?.some((taint) => taint.effect === 'NoSchedule' && taint.key === (key ?? taint.key)) ??
  false;

export const isGated = (node: any) => GATE_TAINTS.some((key) => hasTaint(node, key));

function lift({ server }: World, name: string, keys: string[]) {
  const taints = server.get('nodes', name)?.spec.taints?.filter(({ key }) => !keys.includes(key));
  server.patch('nodes', name, { spec: { taints } });
}

/** What Velero keeps of an object. A Node's status is its kubelet's, and comes back with it. */
function backupOf(
  plural: Plural,
  { metadata: { name, labels, annotations, finalizers }, spec, status }: any,
) {
  return {
    metadata: { name, labels, annotations, finalizers },
    spec,
    status: plural === 'nodes' ? status : undefined,
  };
}

/** `order` names the kinds that are lost, the moment at which the `programs` start, and any pauses in seconds. */
async function restore(world: World, ...order: string[]) {
  const { server, machines } = world;
  const running = [...machines.values()].filter(({ hasAgent }) => hasAgent);
  world.checker.backingUp();
  world.stopOperator();
  for (const machine of running) machine.stopAgent();
  await world.wait(0.1);
  const backup = new Map(
    order.filter((kind) => kind in KINDS).map((kind) => [kind, server.all(KINDS[kind])]),
  );
  world.checker.restoring();
  for (const [kind, objects] of backup)
    for (const { metadata } of objects) server.remove(KINDS[kind], metadata.name);
  for (const kind of order) {
    if (kind === 'programs') {
      world.startOperator();
      for (const machine of running) machine.startAgent();
    }
    for (const object of backup.get(kind) ?? []) {
      const isLeftOut = object.metadata.deletionTimestamp ?? server.get(KINDS[kind], object.metadata.name);
      if (!isLeftOut) server.create(KINDS[kind], backupOf(KINDS[kind], object));
    }
    await world.wait(Number(kind) || 1);
  }
  world.checker.restored();
}

export const EVENTS: Record<string, (world: World, ...args: string[]) => unknown> = {
  wait: (world, seconds) => world.wait(Number(seconds)),
  /** Waits until a machine scans, or for that long. */
  async await(world, seconds) {
    const isScanning = () => world.lastScanned?.isScanning === true;
    if (!isScanning()) await world.wait(Number(seconds), isScanning);
  },
  profile: (world, name, ...options) => applyObject(world, 'nodetunings', name, options),
  scan: (world, name, ...options) => applyObject(world, 'latencyscans', name, options),
  delete(world, kind, name) {
    world.checker.deleted(KINDS[kind], name);
    world.server.delete(KINDS[kind], name);
    if (kind === 'nodes') world.workload.clear(name);
  },
  join(world, name, how) {
    const machine = world.machine(name);
    if (world.server.get('nodes', name) || !machine.isOn) return;
    const taints = how === 'tainted' ? [{ key: DEFAULT_TAINT, effect: 'NoSchedule' }] : [];
    const labels = { pool: 'rt' };
    world.server.create('nodes', { metadata: { name, labels }, spec: { taints }, status: machine.status() });
    machine.startAgent();
  },
  label: ({ server }, name, pool) =>
    server.patch('nodes', name, { metadata: { labels: { pool: orNone(pool) } } }),
  hang: ({ machines }, name) => machines.get(name)?.hang(),
  boot: ({ machines }, name) => machines.get(name)?.boot(),
  stop: (world, name) => (name === 'operator' ? world.stopOperator() : world.machines.get(name)?.stopAgent()),
  start: (world, name) =>
    name === 'operator' ? world.startOperator() : world.machines.get(name)?.startAgent(),
  restart(world, name) {
    EVENTS.stop(world, name);
    EVENTS.start(world, name);
  },
  firmware: (world, name, kind) => (world.machine(name).firmware = kind),
  pod: ({ workload }, node, kind = 'bare') => workload.place(node, kind),
  drain: ({ workload }, node) => workload.clear(node),
  budget({ workload, checker }, budget) {
    workload.budget = budget;
    checker.drain.budgetChanged();
  },
  rights: ({ workload }, value) => (workload.mayEvict = value === 'yes'),
  cordon({ server, checker }, name, value) {
    checker.drain.cordoning(name, value === 'yes');
    server.patch('nodes', name, { spec: { unschedulable: value === 'yes' } });
  },
  /** While the operator's own annotation is there, a person's equal one would change nothing. */
  protect({ server, checker }, name, value) {
    const node = server.get('nodes', name);
    if (!node || node.metadata.annotations?.[ANNOTATION.reservation]) return;
    checker.drain.protectedNodes[value === 'yes' ? 'add' : 'delete'](name);
    server.patch('nodes', name, {
      metadata: { annotations: { [DO_NOT_DISRUPT]: value === 'yes' ? 'true' : null } },
    });
  },
  /** A person lifts the gates' taints. */
  waive: (world, name) => lift(world, name, GATE_TAINTS),
  release: (world, name) => lift(world, name, [SCANNING_TAINT]),
  /** Another program clears all taints. */
  untaint: (world, name) => lift(world, name, [...GATE_TAINTS, SCANNING_TAINT]),
  /** A person deletes the node's runs that did not pass. */
  retry(world, name) {
    for (const { metadata, spec, status } of world.server.all('latencyscanruns')) {
      const verdict = spec.abandoned ? 'Inconclusive' : (status?.result?.verdict ?? 'Passed');
      if (spec.nodeName === name && verdict !== 'Passed') EVENTS.delete(world, 'runs', metadata.name);
    }
  },
  stale: ({ faults, clock }, kind, seconds) =>
    (faults.staleUntil[KINDS[kind]] = clock.now + 1000 * Number(seconds)),
  writes: ({ faults, clock }, how, seconds) =>
    (faults.writes = { how, until: clock.now + 1000 * Number(seconds) }),
  outage: (world, seconds) => (world.downUntil = world.clock.now + 1000 * Number(seconds)),
  restore,
};

/** Lines may also be parted by ";". The node `it` is the one that began a scan last. */
export async function play(world: World, ...history: string[]) {
  for (const line of history.flatMap((lines) => lines.split(';'))) {
    const [verb, ...args] = line
      .trim()
      .split(' ')
      .map((word) => (word === 'it' ? (world.lastScanned?.name ?? 'n1') : word));
    await EVENTS[verb](world, ...args);
    world.checker.check();
  }
}

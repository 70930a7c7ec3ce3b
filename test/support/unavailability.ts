// Judges a rollout from outside: replays every change of the NodeTuningStates, in the server's order.
import { setTimeout as sleep } from 'node:timers/promises';
import { NODE_TUNING_STATE } from '../../crds/names.ts';
import { pathOf } from '../../kube/objects.ts';
import type { Api } from './api.ts';

/** `peak` is the most nodes that the rollout had taken out at once, and `changes` how often it took one out. */
export async function watchUnavailability(api: Api, profile: string) {
  const states = new Map<string, any>();
  const takenOut = new Set<string>();
  const excused = new Set<string>();
  let [resourceVersion, stopped] = ['', false];
  let stream: any;

  const entryIn = (state: any) => state?.spec.profiles.find(({ name }: any) => name === profile);

  function isUnavailable(state: any) {
    const entry = entryIn(state);
    if (!entry || entry.mode === 'DryRun') return false;
    const report = state.status?.profiles.find(
      ({ uid, generation }: any) => uid === entry.uid && generation === entry.generation,
    );
    const isApplied =
      state.status?.observedGeneration >= entry.since && ['Applied', 'Drifted'].includes(report?.phase);
    return entry.unverified !== undefined || !isApplied;
  }

  function note({ type, object }: any) {
    if (type === 'ERROR') throw new Error(object.message);
    const { name } = object.metadata;
    const [before, now] = [states.get(name), type === 'DELETED' ? undefined : object];
    resourceVersion = object.metadata.resourceVersion;
    states.set(name, now);
    if (!entryIn(now)) excused.delete(name);
    if (!isUnavailable(now)) return void takenOut.delete(name);
    const hasRebooted = before !== undefined && before.spec.bootId !== now.spec.bootId;
    if (
      isUnavailable(before) ||
      hasRebooted ||
      excused.has(name) ||
      entryIn(now).generation === entryIn(before)?.generation
    )
      return;
    takenOut.add(name);
    seen.changes++;
    seen.peak = Math.max(seen.peak, takenOut.size);
  }

  /** A restarted server has forgotten its history, so the count begins again. */
  async function list() {
    states.clear();
    takenOut.clear();
    resourceVersion = await api.client.list(NODE_TUNING_STATE, {}, (state: any) =>
      states.set(state.metadata.name, state),
    );
  }

  async function follow() {
    stream = await api.client.stream(
      { method: 'GET', path: pathOf(NODE_TUNING_STATE), query: { watch: 'true', resourceVersion } },
      600_000,
    );
    if (stopped) stream.destroy();
    let rest = '';
    for await (const chunk of stream) {
      const lines = (rest + chunk).split('\n');
      rest = lines.pop()!;
      for (const line of lines) note(JSON.parse(line));
    }
  }

  const seen = {
    peak: 0,
    changes: 0,
    /** For a node about to be deleted or unlabelled, which frees its place before its state shows it. */
    excuse(name: string) {
      excused.add(name);
      takenOut.delete(name);
    },
    async stop() {
      stopped = true;
      stream?.destroy();
      await following;
    },
  };

  await list();
  const following = (async () => {
    await follow().catch(() => undefined);
    while (!stopped && !api.client.signal.aborted)
      await sleep(100)
        .then(list)
        .then(follow)
        .catch(() => undefined);
  })();
  return seen;
}

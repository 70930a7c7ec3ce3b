// How the operator names each node's run. The agent's half is in test/local/simulation/announced-runs.test.ts.
import { describe, expect, jest, test } from '@jest/globals';
import { ANNOTATION } from '../../../crds/names.ts';
import { Announcer } from '../../../operator/scans/announcer.ts';
import { log, useFakeClock } from './support.ts';

const advance = useFakeClock();

/** A store in memory, which counts its writes. */
function store(...objects: any[]) {
  const items = new Map(objects.map((object) => [object.metadata.name, object]));
  const listeners: any[] = [];
  function set(name: string, now: any) {
    const before = items.get(name);
    if (now) items.set(name, now);
    else items.delete(name);
    for (const listener of listeners) listener(name, now, before);
  }
  const create = jest.fn(async (object: any) => set(object.metadata.name, object));
  return {
    set,
    create,
    get: (name: string) => items.get(name),
    values: () => items.values(),
    onChange: (listener) => listeners.push(listener),
    patch: (old, { metadata }) => create({ ...old, metadata: { ...old.metadata, ...metadata } }),
  };
}

const node = (name: string) => ({
  metadata: { name, uid: `uid-${name}` },
  status: { nodeInfo: { bootID: 'boot' } },
});
const state = (name: string, run?: string) => ({
  metadata: { name, annotations: { [ANNOTATION.run]: run } },
});
const run = (name: string, status?: object) => ({
  metadata: { name },
  spec: { nodeName: 'a', scanName: 's', parameters: {} },
  status,
});
const FINISHED = { phase: 'Finished', result: { verdict: 'Passed', reason: '' } };

describe('the operator', () => {
  async function lead(runs: ReturnType<typeof store>, states: ReturnType<typeof store>) {
    const fleet = {
      runs,
      states,
      scans: store({ metadata: { name: 's' } }),
      nodes: store(node('a'), node('b')),
    };
    new Announcer({ fleet, log, signal: new AbortController().signal, onResult() {} } as any, () => false);
    const announced = async () => {
      await advance(100);
      return ['a', 'b'].map((name) => states.get(name)?.metadata.annotations[ANNOTATION.run]);
    };
    await announced();
    return announced;
  }

  test('writes nothing while no run is open', async () => {
    const states = store(state('a'));
    await lead(store(run('r1', FINISHED)), states);
    expect(states.create).not.toHaveBeenCalled();
  });

  test('names a run that it finds open, in a new state if need be, and leaves other nodes alone', async () => {
    const states = store();
    expect(await (await lead(store(run('r1')), states))()).toEqual(['r1', undefined]);
    expect(states.get('a')).toMatchObject({
      metadata: { ownerReferences: [{ kind: 'Node', uid: 'uid-a' }] },
      spec: { nodeUid: 'uid-a', bootId: 'boot' },
    });
  });

  test('keeps to one run until it ends, at one write a run', async () => {
    const [runs, states] = [store(run('r1')), store(state('a', 'r1'), state('b', 'old'))];
    const announced = await lead(runs, states);
    runs.set('r2', run('r2'));
    runs.set('r1', run('r1', { phase: 'Running' }));
    expect(await announced()).toEqual(['r1', 'old']);
    runs.set('r1', run('r1', FINISHED));
    expect(await announced()).toEqual(['r2', 'old']);
    runs.set('r2', undefined);
    await announced();
    expect(states.create).toHaveBeenCalledTimes(1);
  });

  test('names the run again when the state comes back from a backup with an older name', async () => {
    const states = store();
    const announced = await lead(store(run('r2')), states);
    states.set('a', state('a', 'r1'));
    expect((await announced())[0]).toBe('r2');
  });
});

// How the operator names each node's run. The agent's half is in test/local/simulation/announced-runs.test.ts.
import { describe, expect, test } from '@jest/globals';
import { ANNOTATION } from '../../../crds/names.ts';
import { StateWriter } from '../../../operator/fleet/state-writer.ts';
import { startAnnouncer } from '../../../operator/scans/announcer.ts';
import * as make from '../operator/fleet-support.ts';
import { storesOf } from '../operator/store-support.ts';
import { log, useFakeClock } from './support.ts';

const advance = useFakeClock();

const state = (name: string, run?: string) =>
  make.state(name, { metadata: { annotations: { [ANNOTATION.run]: run } } });
const run = (name: string, status?: object, spec = {}) =>
  make.run(name, { spec: { nodeName: 'a', ...spec }, status });
const store = (...objects: any[]) => storesOf(objects).states;
const runStore = (...objects: any[]) => storesOf(objects).runs;
const FINISHED = { phase: 'Finished', result: { verdict: 'Passed', reason: '', maxLatencyNs: 0 } };

describe('the operator', () => {
  async function lead(runs: ReturnType<typeof runStore>, states: ReturnType<typeof store>) {
    const fleet: any = { ...storesOf([make.scan(), make.node('a'), make.node('b')]), runs, states };
    const { signal } = new AbortController();
    startAnnouncer({ fleet, states: new StateWriter(fleet), log, signal, onResult() {} } as any);
    const announced = async () => {
      await advance(100);
      return ['a', 'b'].map((name) => states.get(name)?.metadata.annotations[ANNOTATION.run]);
    };
    await announced();
    return announced;
  }

  test('writes nothing while no run is open', async () => {
    const states = store(state('a'));
    await lead(runStore(run('r1', FINISHED), run('restored', undefined, { scanUid: 'old' })), states);
    expect(states.writes).toEqual([]);
  });

  test('names a run that it finds open, in a new state if need be, and leaves other nodes alone', async () => {
    const states = store();
    expect(await (await lead(runStore(run('r1')), states))()).toEqual(['r1', undefined]);
    expect(states.writes[0]).toMatchObject({
      metadata: { ownerReferences: [{ kind: 'Node', uid: 'uid-a' }] },
      spec: { nodeUid: 'uid-a', bootId: 'boot-1' },
    });
  });

  test('keeps to one run until it ends, at one write a run', async () => {
    const [runs, states] = [runStore(run('r1')), store(state('a', 'r1'), state('b', 'old'))];
    const announced = await lead(runs, states);
    runs.set('r2', run('r2'));
    runs.set('r1', run('r1', { phase: 'Running' }));
    expect(await announced()).toEqual(['r1', 'old']);
    runs.set('r1', run('r1', FINISHED));
    expect(await announced()).toEqual(['r2', 'old']);
    runs.set('r2', undefined);
    await announced();
    expect(states.writes).toHaveLength(1);
  });

  test('names the run again when the state comes back from a backup with an older name', async () => {
    const states = store();
    const announced = await lead(runStore(run('r2')), states);
    states.set('a', state('a', 'r1'));
    expect((await announced())[0]).toBe('r2');
  });
});

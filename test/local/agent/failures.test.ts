// A failure that a scan has found reaches its run, whatever happens next.
import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, describe, expect, test } from '@jest/globals';
import { pino } from 'pino';
import { openFailureFolder } from '../../../node-agent/controllers/failure-folder.ts';
import { finishedStatus } from '../../../crds/run-status.ts';
import { MOST_FAILURES, UnreportedFailures } from '../../../node-agent/controllers/unreported-failures.ts';
import { removeScratch, scratch } from '../../support/cli.ts';
import { resultOf, type Rig, withAgent } from './support.ts';

const FAILED = {
  phase: 'Finished',
  bootId: 'boot-1',
  result: { verdict: 'Failed', reason: 'It is Failed.' },
};

function abandon({ server }: Rig, name: string) {
  const began = { bootId: '', startedAt: new Date().toISOString() };
  const run = server.patch('latencyscanruns', name, { spec: { abandoned: 'The agent is late.' } });
  server.put('latencyscanruns', { ...run, status: finishedStatus(1, began, resultOf('Inconclusive')) });
}

describe.each(['find', 'end'] as const)('a failure at a scan\'s "%s" during an outage', (moment) => {
  test.each<[string, (rig: Rig) => unknown]>([
    ['a restart', () => undefined],
    ['a reboot', (rig) => (rig.machine.bootId = 'boot-2')],
    ['a later attempt', ({ server }) => server.patch('latencyscanruns', 'r', { spec: { attempt: 2 } })],
    ['a new run of its name', (rig) => (rig.server.delete('latencyscanruns', 'r'), rig.announce('r'))],
    ['the run being abandoned', (rig) => abandon(rig, 'r')],
    ['another announcement', (rig) => (abandon(rig, 'r'), rig.setState({ metadata: { annotations: null } }))],
    ['a damaged record', ({ disk }) => disk.set('r', '{"vers')],
  ])('outlasts %s', (what, meanwhile) =>
    withAgent(async (rig) => {
      await rig.announce('r');
      rig.refuses = () => true;
      rig.scans[0][moment](resultOf('Failed'));
      await rig.wait(0);
      expect([...rig.disk.keys()]).toEqual(['r']);
      await meanwhile(rig);
      await rig.restart();
      rig.refuses = () => false;
      await rig.wait(30);
      const { spec, status } = rig.server.get('latencyscanruns', 'r');
      const damaged = { result: { verdict: 'Failed', reason: expect.stringContaining('damaged') } };
      expect(status).toMatchObject(what.includes('damaged') ? damaged : FAILED);
      expect([status.attempt, status.interrupted]).toEqual([spec.attempt, undefined]);
      expect([rig.scans.length, rig.disk.size, rig.machine.lastVerdict]).toEqual([1, 0, 'Failed']);
    }),
  );
});

test('a failure that is found as a deleted run is stopped goes to the next run of that name alone', () =>
  withAgent(async (rig) => {
    rig.whenStopped = 'Failed';
    await rig.announce('r');
    rig.server.delete('latencyscanruns', 'r');
    await rig.announce('other');
    rig.scans[1].end(resultOf('Passed'));
    await rig.announce('r');
    expect([rig.statusOf('other').result.verdict, rig.scans.length]).toEqual(['Passed', 2]);
    expect(rig.statusOf('r')).toMatchObject(FAILED);
  }));

test('a failure reaches a run of its name that is never announced', () =>
  withAgent(async (rig) => {
    rig.whenStopped = 'Failed';
    await rig.announce('r');
    const { spec } = rig.server.get('latencyscanruns', 'r');
    rig.server.delete('latencyscanruns', 'r');
    await rig.setState({ metadata: { annotations: null } });
    rig.server.create('latencyscanruns', { metadata: { name: 'r' }, spec });
    await rig.wait(300);
    expect(rig.statusOf('r')).toMatchObject(FAILED);
  }));

test('a failure that is found as an abandoned run is stopped replaces its result', () =>
  withAgent(async (rig) => {
    rig.whenStopped = 'Failed';
    await rig.announce('r');
    abandon(rig, 'r');
    await rig.wait(1);
    expect(rig.statusOf('r')).toMatchObject(FAILED);
  }));

test('a person who deletes a run that shows its failure gets a fresh try', () =>
  withAgent(async (rig) => {
    rig.whenStopped = 'Failed';
    await rig.announce('r');
    rig.scans[0].find(resultOf('Failed'));
    await rig.wait(1);
    expect([rig.statusOf('r').failure.reason, rig.disk.size]).toEqual(['It is Failed.', 0]);
    rig.server.delete('latencyscanruns', 'r');
    await rig.announce('r');
    expect([rig.statusOf('r').phase, rig.scans.length]).toEqual(['Running', 2]);
  }));

test('a failure stands if the scan then breaks off', () =>
  withAgent(async (rig) => {
    await rig.announce('r');
    rig.scans[0].find(resultOf('Failed'));
    rig.scans[0].end(Promise.reject(new Error('killed')));
    await rig.wait(1);
    expect(rig.statusOf('r')).toMatchObject(FAILED);
  }));

test('no scan begins on a disk that could not keep its failure', () =>
  withAgent(async (rig) => {
    rig.disk.set = () => {
      throw new Error('ENOSPC');
    };
    await rig.announce('r');
    expect([rig.scans, rig.statusOf('r').result]).toMatchObject([
      [],
      { verdict: 'Inconclusive', reason: expect.stringMatching(/ENOSPC.*free some space/) },
    ]);
  }));

test("an abandoned run's Inconclusive is not the node's last verdict", () =>
  withAgent(async (rig) => {
    await rig.announce('first');
    rig.scans[0].end(resultOf('Passed'));
    await rig.announce('second');
    abandon(rig, 'second');
    await rig.restart();
    expect(rig.machine.lastVerdict).toBe('Passed');
  }));

describe('on a real disk', () => {
  afterEach(removeScratch);
  const open = (stateDir: string) =>
    new UnreportedFailures(openFailureFolder(stateDir), { bootId: 'b', log: pino({ level: 'silent' }) });
  const record = (second = 0) => ({
    bootId: 'a',
    startedAt: new Date(1000 * second).toISOString(),
    failure: { reason: 'An SMI.', maxLatencyNs: 412_000 },
  });

  test('a file of version 1 is read, under the longest name', () => {
    const [stateDir, name] = [scratch(), 'r'.repeat(253)];
    mkdirSync(join(stateDir, 'scan-failures'));
    writeFileSync(join(stateDir, 'scan-failures', name), JSON.stringify({ version: 1, ...record() }));
    expect([...open(stateDir).all]).toEqual([[name, record()]]);
  });

  test('the oldest failures make way, across restarts', () => {
    const stateDir = scratch();
    for (let run = 0; run <= MOST_FAILURES; run++) open(stateDir).add(`r${99 - run}`, record(run));
    open(stateDir).requireWorkingDisk();
    const files = readdirSync(join(stateDir, 'scan-failures'));
    expect([files.length, files.includes('r99')]).toEqual([MOST_FAILURES, false]);
  });

  test('a folder that cannot be used stops scans until it is fixed, and loses no failure meanwhile', () => {
    const stateDir = scratch();
    writeFileSync(join(stateDir, 'scan-failures'), '');
    const failures = open(stateDir);
    failures.add('r', record());
    expect(() => failures.requireWorkingDisk()).toThrow(/ENOTDIR.*writable --state-dir/);
    rmSync(join(stateDir, 'scan-failures'));
    failures.requireWorkingDisk();
    expect([...failures.all.keys()]).toEqual(['r']);
  });
});

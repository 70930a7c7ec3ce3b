// What is done about a process that does not end. The process, the scheduler and the clock are simulated.
import * as childProcess from 'node:child_process';
import { EventEmitter } from 'node:events';
import { afterEach, beforeEach, describe, expect, jest, test } from '@jest/globals';
import * as scheduler from '../../../node-agent/hardware/scheduler.ts';

const PID = 70;
let child;
/** All that was done to the process, each with the whole second at which it was. */
let done: [number, ...unknown[]][];
const note = (...what: unknown[]) => done.push([Math.floor(performance.now() / 1000), ...what]) > 0;

jest.unstable_mockModule('node:child_process', () => ({ ...childProcess, spawn: () => child }));
jest.unstable_mockModule('node:timers/promises', () => ({ setTimeout: async () => undefined }));
jest.unstable_mockModule('../../../node-agent/scan/pollers/free-scan.ts', () => ({
  moveAwayFromPollers: async (_, pid) => note('rescue', pid),
}));
jest.unstable_mockModule('../../../node-agent/hardware/scheduler.ts', () => ({
  ...scheduler,
  currentCpu: () => 2,
  moveThread: async (...args) => note('move', ...args),
  setPriority: (...args) => note('priority', ...args),
}));
jest.unstable_mockModule('../../../node-agent/scan/keep-off.ts', () => ({
  keepOffWatchedCpus: () => undefined,
}));
const { HANGS, runJob } = await import('../../../node-agent/scan/spawn.ts');
const { evict } = await import('../../../node-agent/scan/sampler/native/sampler.ts');

beforeEach(() => {
  jest.useFakeTimers();
  done = [];
  child = Object.assign(new EventEmitter(), {
    pid: PID,
    send: (request) => note(request),
    kill: note,
    unref: jest.fn(),
  });
});
afterEach(() => {
  jest.useRealTimers();
  jest.restoreAllMocks();
});

describe('a scan process', () => {
  const JOB = { type: 'scan', plan: { durationNs: 60e9 } };
  const OVERDUE = { type: 'stop', overdue: true };

  async function report(seconds: number) {
    for (let second = 0; second < seconds; second++) {
      child.emit('message', { type: 'progress' });
      await jest.advanceTimersByTimeAsync(1000);
    }
  }

  test('that runs past its duration is stopped, killed and let go of, all within 30 s', async () => {
    void runJob(JOB).then(note);
    await report(90);
    expect(done).toEqual([
      [76, OVERDUE],
      [76, 'SIGCONT'],
      [86, 'SIGKILL'],
      [88, HANGS],
    ]);
    expect([child.unref.mock.calls.length, jest.getTimerCount()]).toEqual([1, 0]);
  });

  test('has its time anew for each phase, and for the sampling after a slow start', async () => {
    const ended = runJob(JOB);
    for (let phase = 0; phase < 2; phase++) {
      for (let second = 0; second < 20; second++) {
        child.emit('message', { type: second === 0 ? 'started' : 'interim' });
        await jest.advanceTimersByTimeAsync(1000);
      }
      await report(70);
    }
    child.emit('close', 0, null);
    expect([await ended, done]).toEqual(['exit 0', []]);
  });

  test('that is asked to stop has longer to clean up', async () => {
    const stop = new AbortController();
    const ended = runJob(JOB, { signal: stop.signal });
    stop.abort();
    await report(24);
    child.emit('close', 0, null);
    await ended;
    await jest.advanceTimersByTimeAsync(60_000);
    expect(done).toEqual([
      [0, { type: 'stop', overdue: false }],
      [0, 'SIGCONT'],
    ]);
  });

  test('that goes silent is moved and woken, and stopped after two minutes however long its scan', async () => {
    void runJob({ ...JOB, plan: { durationNs: 3600e9 } }).then(note);
    child.emit('message', { type: 'progress' });
    await jest.advanceTimersByTimeAsync(140_000);
    expect(done.slice(0, 2)).toEqual([
      [4, 'rescue', PID],
      [4, { type: 'wake' }],
    ]);
    expect(done).toContainEqual([121, OVERDUE]);
    expect(done.at(-1)).toEqual([133, HANGS]);
  });
});

describe('a sampler behind a poller', () => {
  const MOVE = ['move', PID, [2]];

  test.each([
    ['is left alone if it has gone', 0, []],
    ["is moved, and takes none of the poller's time if that frees it", 1, [MOVE]],
    ['is moved again', 2, [MOVE, MOVE]],
    [
      'is put ahead of the poller only if it cannot be moved, and only once it is killed',
      Infinity,
      [MOVE, MOVE, ['kill', PID, 'SIGKILL'], ['priority', PID, 99]],
    ],
  ])('%s', async (_, stepsUntilGone, steps) => {
    jest.spyOn(process, 'kill').mockImplementation((...args) => note('kill', ...args));
    await evict(PID, () => done.length >= stepsUntilGone);
    expect(done.map(([, ...step]) => step)).toEqual(steps);
  });
});

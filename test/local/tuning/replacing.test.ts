// Taking one of the command line's profiles off, replacing it, and planning a `set`.
import { describe, expect, test } from '@jest/globals';
import { InputError } from '../../../common/errors.ts';
import { formatJournal, parseJournal } from '../../../node-agent/tuning/journal/format.ts';
import { makeNode, off, profile, writeFault } from '../knobs/support.ts';

const bias = (value: number, rest = {}) => ({ knob: 'energy-perf-bias', value, ...rest });
const LATER = { createdAt: '2026-02-01T00:00:00Z' };
const OLD = profile('old', [bias(0), off('prefetch-l2')]);
const NEW = profile('new', [bias(15), off('turbo')], LATER);
const OTHER = profile('other', [off('prefetch-l1')]);

async function nodeWith(...profiles: any[]) {
  const node = makeNode();
  const tuner = await node.start({ manager: 'cli' });
  await tuner.add(profiles);
  node.machine.writes = [];
  return {
    ...node,
    tuner,
    names: () => parseJournal(node.store.text).profiles.map(({ wanted }) => wanted.name),
  };
}

const registersWith = async (...profiles: any[]) => (await nodeWith(...profiles)).machine.state();

describe('taking a profile off', () => {
  test('restores its knobs, and leaves those of other profiles and of set', async () => {
    const [node, twin] = [await nodeWith(OLD, OTHER), await nodeWith(OTHER)];
    for (const { hand } of [node, twin]) await hand.set([off('turbo')]);
    expect(await node.hand.resetProfiles(['old'])).toEqual({
      restored: [
        { knob: 'energy-perf-bias', cpus: '0-7' },
        { knob: 'prefetch-l2', cpus: '0-7' },
      ],
      kept: [],
      owed: [],
    });
    expect([node.machine.state(), node.names()]).toEqual([twin.machine.state(), ['other']]);
  });

  test('gives the bits that it had won to the profile that had lost them', async () => {
    const node = await nodeWith(NEW, { ...OLD, priority: 1 });
    expect((await node.hand.resetProfiles(['old'])).restored).toMatchObject([{ knob: 'prefetch-l2' }]);
    expect(node.machine.state()).toEqual(await registersWith(NEW));
    await node.hand.resetProfiles(['new']);
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('owes what it could not restore', async () => {
    const node = await nodeWith(OTHER);
    node.machine.onWrite = () => {
      throw writeFault();
    };
    expect(await node.hand.resetProfiles(['other'])).toMatchObject({
      restored: [],
      owed: [{ knob: 'prefetch-l1', state: 'Failed' }],
    });
  });

  test("refuses an unknown name and the agent's profile, and changes nothing", async () => {
    await expect(makeNode().hand.resetProfiles(['old'])).rejects.toThrow('nor is any other');
    const node = await nodeWith(OLD, OTHER);
    await (await node.start()).apply([profile('fleet', [off('turbo')])]);
    const before = [node.machine.state(), node.store.text];
    await expect(node.hand.resetProfiles(['old', 'odl'])).rejects.toThrow(/"odl" .*choose from old, other$/);
    await expect(node.hand.resetProfiles(['fleet'])).rejects.toThrow("fleet is the node agent's");
    await expect(node.tuner.add([NEW], ['odl'])).rejects.toThrow(InputError);
    expect([node.machine.state(), node.store.text]).toEqual(before);
  });

  test("is offered where a profile's name is given for a knob's", async () => {
    const { hand } = await nodeWith(OTHER, OLD);
    await expect(hand.reset({ knobs: ['Old'] })).rejects.toThrow('"quietnode reset --profile old"');
    await expect(hand.reset({ knobs: ['trubo'] })).rejects.toThrow(/^trubo: .*did you mean "turbo"/);
  });
});

describe('replacing a profile', () => {
  test('is offered in a conflict with one that was applied earlier, and only then', async () => {
    const conflict = async (node, given) => (await node.tuner.add(given)).profiles.at(-1).message;
    expect(await conflict(await nodeWith(OLD), [NEW])).toMatch(/--replace old.*--profile old.*priority$/);
    expect(await conflict(await nodeWith(), [OLD, NEW])).toMatch(/\); give one of them a higher priority$/);
  });

  test('leaves the machine as if the old one had never been, with no default in between', async () => {
    const node = await nodeWith(OLD, OTHER);
    const { profiles } = await node.tuner.add([NEW], ['old']);
    expect(profiles).toMatchObject([{ name: 'new', phase: 'Applied' }]);
    expect([node.machine.state(), node.names()]).toEqual([await registersWith(OTHER, NEW), ['other', 'new']]);
    expect(node.machine.writes.filter(({ register }) => register === 0x1b0)).toHaveLength(8);
  });

  test('is planned by a dry run, which takes nothing off', async () => {
    const node = await nodeWith(OLD);
    const { profiles } = await node.tuner.add([{ ...NEW, mode: 'DryRun' }], ['old']);
    expect([profiles[0].phase, node.machine.writes, node.names()]).toEqual(['Planned', [], ['old']]);
  });

  test.each([
    ['Failed', [off('trubo')]],
    ['Conflict', [{ knob: 'prefetch-l1', value: 'enabled' }]],
  ])('writes nothing if one of the new profiles is bound to end as %s', async (phase, settings) => {
    const node = await nodeWith(OLD, OTHER);
    const journal = node.store.text;
    const { profiles } = await node.tuner.add([NEW, profile('bad', settings, LATER)], ['old']);
    expect(profiles).toMatchObject([
      {
        name: 'new',
        phase: 'Failed',
        reason: 'NotApplied',
        settings: Array(2).fill({ state: 'NotApplied' }),
      },
      { name: 'bad', phase, message: expect.stringMatching(/^(trubo|prefetch-l1).*Nothing is replaced$/) },
    ]);
    expect([node.machine.writes, node.store.text]).toEqual([[], journal]);
  });

  test('puts all back if the hardware refuses a new one', async () => {
    const node = await nodeWith(OLD, OTHER);
    const before = node.machine.state();
    node.machine.onWrite = ({ register }) => (register === 0x1a0 ? 'ignore' : undefined);
    const edited = { ...OTHER, generation: 2, settings: [off('prefetch-l1-ip')] };
    const { profiles } = await node.tuner.add([NEW, edited, profile('third', [off('c1e')])], ['old']);
    expect(profiles.map(({ reason }) => reason)).toEqual(['WriteIgnored', 'NotApplied', 'NotApplied']);
    expect(profiles[0].settings.map(({ state }) => state)).toEqual(['NotApplied', 'Failed']);
    expect([node.machine.state(), node.names()]).toEqual([before, ['old', 'other']]);
    await node.hand.reset({});
    expect(node.machine.state()).toEqual(node.defaults);
  });

  test('says so if the hardware refuses the way back too', async () => {
    const node = await nodeWith(OLD);
    node.machine.onWrite = ({ register, cpu }) =>
      register === 0x1a0 || (register === 0x1a4 && node.machine.msrs(0x1a4)[cpu] === 0x20n)
        ? 'ignore'
        : undefined;
    const { profiles } = await node.tuner.add([NEW], ['old']);
    expect(profiles.map(({ name, phase }) => `${name} ${phase}`)).toEqual(['new Failed', 'old Failed']);
  });
});

describe("the journal's limit", () => {
  const MIB = 1024 * 1024;
  const sized = (name: string, bytes: number) => profile(name, [off('turbo')], { uid: 'u'.repeat(bytes) });

  test('refuses the profile that would pass it, but not one that replaces another', async () => {
    const node = await nodeWith(sized('a', MIB - 200), sized('b', MIB - 200));
    const journal = node.store.text;
    for (const mode of ['Enforce', 'DryRun'])
      await expect(node.tuner.add([{ ...OTHER, mode }])).rejects.toThrow(/limit of 2 MiB; .*reset --profile/);
    expect([node.machine.writes, node.store.text]).toEqual([[], journal]);
    expect((await node.tuner.add([OTHER], ['a'])).profiles).toMatchObject([{ phase: 'Applied' }]);
  });

  test('lets a larger journal be kept up, shrunk and restored from', async () => {
    const node = await nodeWith(sized('a', 1), OLD, OTHER);
    const journal = parseJournal(node.store.text);
    journal.profiles[0].wanted = journal.profiles[0].lastGood = sized('a', 3 * MIB);
    node.store.text = formatJournal(journal);
    expect((await node.tuner.add([OLD])).profiles).toMatchObject([{ phase: 'Applied' }]);
    await node.hand.resetProfiles(['other']);
    await node.hand.reset({});
    expect(node.machine.state()).toEqual(node.defaults);
  });
});

test('a dry run of set plans or fails as set would, and changes nothing', async () => {
  const node = await nodeWith();
  await (await node.start()).apply([profile('fleet', [bias(0)])]);
  const before = [node.machine.state(), node.store.text];
  expect(await node.hand.set([off('turbo')], 'DryRun')).toMatchObject({
    applied: false,
    settings: [{ state: 'Planned', values: [{ wanted: 'disabled', actual: 'enabled' }] }],
  });
  expect((await node.hand.set([bias(15)], 'DryRun')).settings).toMatchObject([{ reason: 'HeldByAgent' }]);
  expect([node.machine.state(), node.store.text]).toEqual(before);
});

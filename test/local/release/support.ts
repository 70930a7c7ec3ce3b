// Opens what the releases stored. test/fixtures/release/README.md says what each file holds.
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, scratch } from '../../support/cli.ts';
import { inWorld, type World } from '../../support/simulation/world.ts';

export const fixture = (...path: string[]) => join(ROOT, 'test/fixtures/release', ...path);
export const json = (file: string) => JSON.parse(readFileSync(file, 'utf8'));

/** A state folder to work in, with its machine. */
export function copyOf(folder: string) {
  const stateDir = scratch();
  cpSync(fixture(folder), stateDir, { recursive: true });
  const machine = join(stateDir, 'machine.json');
  return { stateDir, machine, flags: ['--machine', machine, '--state-dir', stateDir] };
}

export const itemsOf = (fleet: string): any[] => json(fixture(`${fleet}.json`)).items;

/** When the last object was created, in epoch milliseconds. */
export const writtenAt = (items: any[]) =>
  Math.max(...items.map(({ metadata }) => Date.parse(metadata.creationTimestamp)));

/** The simulation counts a Node's generations too, and its budget reads `status.ready` in place of the condition. */
function simulated(item: any) {
  if (item.kind === 'Node') return { ...item, metadata: { generation: 1, ...item.metadata } };
  if (item.kind !== 'Pod') return item;
  const ready = item.status.conditions?.some(({ type, status }) => type === 'Ready' && status === 'True');
  return { ...item, status: { ...item.status, ready } };
}

/** Gives `check` a simulated cluster with these objects, some seconds later. No program runs yet. */
export function upgraded(fleet: string, check: (world: World) => unknown, seconds = 5) {
  const items = itemsOf(fleet);
  return inWorld(
    1,
    async (world) => {
      for (const item of items) world.server.put(`${item.kind.toLowerCase()}s` as any, simulated(item));
      await check(world);
    },
    writtenAt(items) + 1000 * seconds,
  );
}

import { chmodSync, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { lockNode } from '../../../node-agent/scan/sampler/resources.ts';
import { FileJournalStore } from '../../../node-agent/tuning/journal/store.ts';
import { quietnode, scratch } from '../../support/cli.ts';
import { copyOf } from './support.ts';

const modeOf = (path: string) => statSync(path).mode & 0o7777;
const lockJournal = async (path: string, create = true) =>
  (await new FileJournalStore(path).lock(create)).release();

function folder(mode: number, subfolder?: string) {
  const path = scratch();
  if (subfolder) mkdirSync(join(path, subfolder));
  chmodSync(path, mode);
  return path;
}

test.each([
  ['a write', lockJournal],
  ['a read', (path: string) => lockJournal(path, false)],
  ['a scan', lockNode],
])('%s shuts other users out of the folder that the kubelet made', async (_, use) => {
  const path = folder(0o755, 'scan-failures');
  await use(path);
  expect(modeOf(path)).toBe(0o700);
});

test.each([
  [0o1777, undefined],
  [0o755, 'dpkg'],
])('a folder that other programs use keeps its mode (%#)', async (mode, subfolder) => {
  const path = folder(mode, subfolder);
  await lockJournal(path);
  expect(modeOf(path)).toBe(mode);
});

test('doctor tells of a folder that is open', () => {
  const { stdout } = quietnode(['doctor', '--machine', copyOf(), '--state-dir', folder(0o755, 'dpkg')]);
  expect(stdout).toMatch(/warning +state folder +other users can open/);
});

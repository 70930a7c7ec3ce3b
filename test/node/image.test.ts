// The image as built from the Dockerfile: what it holds, and that its commands work with nothing else around.
import { join, relative } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { packageVersion } from '../../common/package.ts';
import { type Buildah, openBuildah } from '../testbeds/buildah.ts';
import { IMAGES_DIR } from '../testbeds/cache.ts';
import { buildImage } from '../testbeds/image.ts';
import { execute } from '../testbeds/processes.ts';

let buildah: Buildah;
let container: string;

async function filesOf(name: string) {
  const root = await buildah.ask('mount', name);
  const { stdout } = await execute('find', [root, '!', '-type', 'd']);
  return stdout
    .trim()
    .split('\n')
    .map((path) => relative(root, path));
}

const run = (...command: string[]) =>
  buildah.run(['run', container, '--', ...command], { allowFailure: true });

async function json(...args: string[]) {
  const { stdout, stderr } = await run('quietnode', ...args, '-o', 'json');
  if (stdout === '') throw new Error(stderr);
  return JSON.parse(stdout);
}

beforeAll(async () => {
  buildah = openBuildah();
  const image = await buildImage();
  container = await buildah.ask('from', `docker-archive:${image.archive}`).finally(image.remove);
}, 600_000);
afterAll(() => buildah?.close());

test('it adds to its base only Node, the bundles, the sampler and the definitions', async () => {
  const base = new Set(
    await filesOf(await buildah.ask('from', `docker-archive:${join(IMAGES_DIR, 'runtime.tar')}`)),
  );
  const added = (await filesOf(container)).filter((path) => !base.has(path));
  const inBulk = /^opt\/quietnode\/(dist\/.*\.js|definitions\/.*\.txt|node_modules\/(koffi|@koromix)\/.*)$/;
  expect(added.filter((path) => !inBulk.test(path)).sort()).toEqual([
    'opt/quietnode/LICENSE',
    'opt/quietnode/dist/quietnode-anchor',
    'opt/quietnode/dist/quietnode-load',
    'opt/quietnode/dist/quietnode-sampler',
    'opt/quietnode/examples/machines/xeon.json',
    'opt/quietnode/package.json',
    'usr/bin/hwlatdetect',
    'usr/bin/node',
    'usr/bin/quietnode',
    'usr/bin/x86a_read',
    'usr/bin/x86a_write',
  ]);
});

test('it runs quietnode on Node 24, and not as root', async () => {
  const { config } = JSON.parse(await buildah.ask('inspect', container)).OCIv1;
  expect((await run(...config.Entrypoint, '--version')).stdout.trim()).toBe(packageVersion());
  expect((await run('node', '-p', 'process.version + " " + process.getuid()')).stdout).toMatch(
    /^v24\.\S+ 65532$/m,
  );
});

test('it scans', async () => {
  expect((await json('scan', '--duration=1', '--cpus=0', '--engine=tsc')).cpus[0].observedNs).toBeGreaterThan(
    0,
  );
});

test('it knows the built-in knobs', async () => {
  const knobs = await json('knobs', '--machine=/opt/quietnode/examples/machines/xeon.json');
  expect(knobs).toContainEqual(expect.objectContaining({ name: 'turbo' }));
});

test('/usr/bin/hwlatdetect works with an empty environment', async () => {
  const caller = `child_process.spawnSync('/usr/bin/hwlatdetect', ['--duration=1'], { env: {}, stdio: 'inherit' })`;
  // Its exit code is the verdict on this machine, which may be anything.
  expect((await run('node', '-e', caller)).stdout).toMatch(/^test finished\nMax Latency: /m);
});

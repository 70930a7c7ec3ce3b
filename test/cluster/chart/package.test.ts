// The npm package as a user installs it, outside the checkout. Here and not in test/local because it needs the registry.
import { cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { removeScratch, ROOT, scratch } from '../../support/cli.ts';
import { findProgram } from '../../testbeds/cache.ts';
import { execute } from '../../testbeds/processes.ts';

// npm hands its settings to scripts, and some of them name the checkout.
const ENV = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(?!config_)|^npm_config_local/.test(name)),
  ),
  PATH: process.env
    .PATH!.split(':')
    .filter((folder) => !folder.includes('node_modules'))
    .join(':'),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
};

let repository: string;

/** The working tree as a new repository, since packing rebuilds dist/ and other tests are using that. */
beforeAll(async () => {
  repository = scratch();
  const { stdout } = await execute('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard'], {
    cwd: ROOT,
  });
  for (const file of stdout.split('\0').filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(repository, file));
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'].flatMap(
    (one) => ['-c', one],
  );
  for (const args of [['init'], ['add', '.'], ['commit', '-m', 'test']])
    await execute('git', [...settings, ...args], { cwd: repository });
});
afterAll(removeScratch);

/** A PATH with no compiler on it. */
function bareEnvironment() {
  const bin = scratch();
  symlinkSync(process.execPath, join(bin, 'node'));
  for (const name of ['npm', 'sh']) symlinkSync(findProgram(name)!, join(bin, name));
  return { ...ENV, PATH: bin, CC: 'false' };
}

const SOURCES = {
  'npm pack, with no compiler': async () => {
    symlinkSync(join(ROOT, 'node_modules'), join(repository, 'node_modules'));
    const { stdout } = await execute('npm', ['pack', '--silent'], { cwd: repository, env: ENV });
    return { source: join(repository, stdout.trim().split('\n').at(-1)!), env: bareEnvironment() };
  },
  'a git URL': async () => ({ source: `git+file://${repository}`, env: ENV }),
};

describe.each(Object.entries(SOURCES))('installed from %s', (_, prepare) => {
  let cwd: string;
  const run = (program: string, ...args: string[]) =>
    execute(program, args, { cwd, env: bareEnvironment(), allowFailure: true });
  const quietnode = (...args: string[]) => run(join(cwd, 'node_modules/.bin/quietnode'), ...args);

  beforeAll(async () => {
    const { source, env } = await prepare();
    cwd = scratch();
    writeFileSync(join(cwd, 'package.json'), '{"type": "module"}');
    await execute('npm', ['install', source], { cwd, env });
    cpSync(join(cwd, 'node_modules/quietnode/examples/machines/xeon.json'), join(cwd, 'machine.json'));
  }, 400_000);

  test('quietnode scan observes a CPU', async () => {
    const { stdout } = await quietnode(
      'scan',
      '--duration=1',
      '--cpus=0',
      '--engine=tsc',
      '--state-dir=state',
      '-o',
      'json',
    );
    expect(JSON.parse(stdout).cpus[0].observedNs).toBeGreaterThan(0);
  });

  test('quietnode apply tunes a snapshot', async () => {
    const prefetchBit = () =>
      BigInt(JSON.parse(readFileSync(join(cwd, 'machine.json'), 'utf8')).cpus[0].msr['0x1a4']) & 1n;
    const spec = {
      nodeSelector: { matchLabels: {} },
      settings: [{ knob: 'prefetch-l2', value: 'disabled' }],
    };
    const profile = {
      apiVersion: 'quietnode.dev/v1alpha1',
      kind: 'NodeTuning',
      metadata: { name: 'p' },
      spec,
    };
    writeFileSync(join(cwd, 'profile.yaml'), JSON.stringify(profile));
    expect(prefetchBit()).toBe(0n);
    expect(await quietnode('apply', '-f', 'profile.yaml', '--machine=machine.json')).toMatchObject({
      code: 0,
    });
    expect(prefetchBit()).toBe(1n);
  });

  test('the library imports, with its types', async () => {
    const program = `import { scan } from 'quietnode';
      const result = await scan({ duration: 1, cpus: 0, engine: 'tsc', stateDir: 'state' });
      console.log(result.engine);`;
    writeFileSync(join(cwd, 'use.js'), program);
    expect(await run('node', 'use.js')).toMatchObject({ code: 0, stdout: 'tsc\n' });

    writeFileSync(join(cwd, 'use.ts'), `${program}\n// @ts-expect-error\nresult.verdict = 'Fine';`);
    const types = ['--types', 'node', '--typeRoots', join(ROOT, 'node_modules/@types')];
    const flags = ['--noEmit', '--strict', '--module', 'nodenext', ...types, 'use.ts'];
    expect(await run('node', join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags)).toMatchObject({
      code: 0,
      stdout: '',
    });
  });
});

// The npm package as a user installs it, outside the checkout. Here and not in test/local because it needs the registry.
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  realpathSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from '@jest/globals';
import { removeScratch, ROOT, scratch } from '../../support/cli.ts';
import { eventually } from '../../support/eventually.ts';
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

function runningPrograms() {
  return readdirSync('/proc').flatMap((pid) => {
    try {
      return readlinkSync(`/proc/${pid}/exe`);
    } catch {
      return [];
    }
  });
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
  const program = (name: string) => join(cwd, 'node_modules/.bin', name);
  const quietnode = (...args: string[]) => run(program('quietnode'), ...args);
  const prefetchBits = () =>
    BigInt(JSON.parse(readFileSync(join(cwd, 'machine.json'), 'utf8')).cpus[0].msr['0x1a4']) & 5n;

  beforeAll(async () => {
    const { source, env } = await prepare();
    cwd = scratch();
    writeFileSync(join(cwd, 'package.json'), '{"type": "module"}');
    await execute('npm', ['install', source], { cwd, env });
  }, 400_000);

  beforeEach(() => {
    cpSync(join(cwd, 'node_modules/quietnode/examples/machines/xeon.json'), join(cwd, 'machine.json'));
    rmSync(join(cwd, 'machine.json.state'), { recursive: true, force: true });
  });

  test('has the program names that are tested here', () => {
    expect(readdirSync(program('')).sort()).toEqual(['quietnode', 'x86a_read', 'x86a_write']);
  });

  test('quietnode scan runs the three tests under load, and writes its reports', async () => {
    const tests = [
      '--tests=firmware,noise,wakeup',
      '--load=all',
      '--duration=0.5',
      '--cpus=0',
      '--engine=tsc',
    ];
    const files = ['--html=scan.html', '--junit=scan.xml', '--state-dir=state'];
    const scanning = quietnode('scan', ...tests, ...files, '-o', 'json');
    const load = realpathSync(join(cwd, 'node_modules/quietnode/dist/quietnode-load'));
    await eventually(() => expect(runningPrograms()).toContain(load), 60_000, 50);
    const result = JSON.parse((await scanning).stdout);
    expect(result.cpus[0].observedNs).toBeGreaterThan(0);
    expect(result.tests.map(({ name }) => name)).toEqual(['firmware', 'noise', 'wakeup']);
    for (const { samples } of result.tests.slice(1)) expect(samples).toBeGreaterThan(0);
    expect(result.load).toBe('all');
    expect(readFileSync(join(cwd, 'scan.html'), 'utf8')).toContain('Latency of wakeup');
    expect(readFileSync(join(cwd, 'scan.xml'), 'utf8')).toContain('<testcase name="noise"');
  });

  test('quietnode apply tunes a snapshot', async () => {
    const spec = {
      nodeSelector: { matchLabels: { 'kubernetes.io/os': 'linux' } },
      settings: [{ knob: 'prefetch-l2', value: 'disabled' }],
    };
    const profile = {
      apiVersion: 'quietnode.dev/v1alpha1',
      kind: 'NodeTuning',
      metadata: { name: 'p' },
      spec,
    };
    writeFileSync(join(cwd, 'profile.yaml'), JSON.stringify(profile));
    expect(prefetchBits()).toBe(0n);
    expect(await quietnode('apply', '-f', 'profile.yaml', '--machine=machine.json')).toMatchObject({
      code: 0,
    });
    expect(prefetchBits()).toBe(1n);
  });

  test('x86a_write tunes a snapshot, x86a_read reads it, and quietnode resets it', async () => {
    const flags = ['-i', 'prefetch-l1', '--machine=machine.json'];
    expect(await run(program('x86a_write'), ...flags, '-V', '1')).toMatchObject({ code: 0, stdout: '' });
    expect(prefetchBits()).toBe(4n);
    expect(await run(program('x86a_read'), ...flags, '-c', '0')).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^Item (\d+): prefetch-l1\n-+\nCPU,Item \1\n0,1\n$/),
    });
    expect([(await quietnode('reset', '--machine=machine.json')).code, prefetchBits()]).toEqual([0, 0n]);
  });

  // The package does not install this name, which rt-tests has.
  test('a link named hwlatdetect scans', async () => {
    symlinkSync(program('quietnode'), join(cwd, 'hwlatdetect'));
    const flags = ['--duration=1', '--cpu-list=0', '--engine=tsc', '--state-dir=state'];
    const { stdout } = await run(join(cwd, 'hwlatdetect'), ...flags);
    expect(stdout).toMatch(/^hwlatdetect: +test duration 1 seconds[^]*test finished\nMax Latency: /);
  });

  test('the library imports, with its types', async () => {
    const source = `import { scan } from 'quietnode';
      const result = await scan({ duration: 1, cpus: 0, engine: 'tsc', stateDir: 'state' });
      console.log(result.engine);`;
    writeFileSync(join(cwd, 'use.js'), source);
    expect(await run('node', 'use.js')).toMatchObject({ code: 0, stdout: 'tsc\n' });

    writeFileSync(join(cwd, 'use.ts'), `${source}\n// @ts-expect-error\nresult.verdict = 'Fine';`);
    const types = ['--types', 'node', '--typeRoots', join(ROOT, 'node_modules/@types')];
    const flags = ['--noEmit', '--strict', '--module', 'nodenext', ...types, 'use.ts'];
    expect(await run('node', join(ROOT, 'node_modules/typescript/bin/tsc'), ...flags)).toMatchObject({
      code: 0,
      stdout: '',
    });
  });
});

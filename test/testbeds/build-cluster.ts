import { existsSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { findProgram, testbedSource, TOOLS_DIR } from './cache.ts';
import { buildFolder, execute } from './processes.ts';

/** Builds the programs that tools/go.mod pins, unless they are in the cache. Needs Go, but not root. */
export async function buildCluster(): Promise<void> {
  if (existsSync(TOOLS_DIR)) return;
  const goMod = readFileSync(testbedSource('tools/go.mod'), 'utf8');
  const go = findProgram('go');
  if (!go) {
    const wanted = /^go (\S+)/m.exec(goMod)![1];
    throw new Error(`Building Kubernetes takes Go ${wanted} or later. Install it from https://go.dev/dl/.`);
  }
  const [, version, major, minor] = /k8s\.io\/kubernetes (v(\d+)\.(\d+)\S*)/.exec(goMod)!;
  const stamps = Object.entries({ gitVersion: version, gitMajor: major, gitMinor: minor }).map(
    ([name, value]) => `-X k8s.io/component-base/version.${name}=${value}`,
  );
  console.error(`Building Kubernetes ${version}, etcd, helm and kind: some 15 minutes, the first time only.`);
  await buildFolder(TOOLS_DIR, async (folder) => {
    await execute(go, ['build', '-ldflags', `-s -w ${stamps.join(' ')}`, '-o', `${folder}/`, 'tool'], {
      cwd: testbedSource('tools'),
      env: { ...process.env, CGO_ENABLED: '0' },
      stdio: ['ignore', 'inherit', 'inherit'],
    });
    renameSync(join(folder, 'server'), join(folder, 'etcd'));
  });
}

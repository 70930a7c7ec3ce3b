// Builds dist/: the bundles, the native programs and, with --types, the library's declarations.
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { C_MACROS } from '../node-agent/scan/sampler/native/layout.ts';

const ENTRIES = {
  quietnode: 'cli/main.ts',
  library: 'node-agent/library.ts',
  sampler: 'node-agent/scan/sampler/main.ts',
};
const PROGRAMS = {
  'quietnode-sampler': 'node-agent/scan/sampler/native',
  'quietnode-load': 'node-agent/scan/sampler/load',
  'quietnode-anchor': 'node-agent/scan/anchor',
};

async function bundle(): Promise<void> {
  await build({
    entryPoints: ENTRIES,
    outdir: 'dist',
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
    minifyWhitespace: true,
    minifySyntax: true,
    format: 'esm',
    platform: 'node',
    target: 'node20.19',
    external: ['koffi'],
    // Bundled CommonJS packages still call require() for Node's own modules.
    banner: {
      js: "import{createRequire as __require_from}from'node:module';const require=__require_from(import.meta.url);",
    },
    logLevel: 'warning',
  });
  chmodSync('dist/quietnode.js', 0o755);
}

function compile(program: string, folder: string): void {
  const compiler = process.env.CC ?? 'cc';
  const flags = [
    ...['-O2', '-std=gnu11', '-Wall', '-Wextra', '-s'],
    // It ships prebuilt, so it depends on no C library.
    ...['-static', '-nostdlib', '-ffreestanding', '-fno-stack-protector', '-fno-pie'],
    ...Object.entries(C_MACROS).map(([name, value]) => `-D${name}=${value}`),
  ];
  const sources = readdirSync(folder).flatMap((name) => (name.endsWith('.c') ? [`${folder}/${name}`] : []));
  try {
    execFileSync(compiler, [...flags, '-o', `dist/${program}`, ...sources], { stdio: 'inherit' });
  } catch {
    console.error(
      `Cannot compile ${folder} with "${compiler}". Install gcc or clang for Linux on x86-64, or set CC.`,
    );
    process.exit(2);
  }
}

rmSync('dist', { recursive: true, force: true });
mkdirSync('dist');
await bundle();
for (const [program, folder] of Object.entries(PROGRAMS)) compile(program, folder);
if (process.argv.includes('--types')) {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'tsconfig.library.json'], {
    stdio: 'inherit',
  });
}
writeFileSync('dist/.built', '');

// Two ESLint rules on imports. Both count dynamic imports and imports of types, which the usual plug-ins let pass.
import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import ts from 'typescript';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const TABLE = 'docs/internals/architecture.md';

/** The rows of the table of folders, deepest first. */
const LAYERS = [...readFileSync(join(ROOT, TABLE), 'utf8').matchAll(/^\| `(\S+(?:\/|\.ts))` \|.*\|(.*)\|$/gm)]
  .map(([, path, imports]) => ({ path, allowed: [...imports.matchAll(/`(\S+)`/g)].map(([, name]) => name) }))
  .sort((a, b) => b.path.length - a.path.length);

const resolveImport = (file, source) => (source.startsWith('.') ? join(dirname(file), source) : source);

/** A rule that gives `judge` the file and each thing that it imports, as paths from the root. */
const importRule = (judge) => ({
  create: (context) => ({
    'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration'({ source }) {
      if (typeof source?.value !== 'string') return;
      const file = relative(ROOT, context.filename);
      const message = judge(file, resolveImport(file, source.value), source.value.startsWith('.'));
      if (message) context.report({ node: source, message });
    },
  }),
});

function judgeLayer(file, target, isOurs) {
  const layer = LAYERS.find(({ path }) => file.startsWith(path));
  if (!layer) return `${file} is in no folder of the table in ${TABLE}; move it, or add a row.`;
  const open = LAYERS.filter(({ path }) => path === layer.path || layer.allowed.includes(basename(path)));
  if (!isOurs || open.some(({ path }) => target.startsWith(path))) return undefined;
  return `${layer.path} may import only ${layer.allowed.join(', ') || 'itself'}; see ${TABLE}.`;
}

const imports = new Map();

function importsOf(file) {
  if (!imports.has(file)) {
    const path = join(ROOT, file);
    const found =
      file.endsWith('.ts') && existsSync(path)
        ? ts.preProcessFile(readFileSync(path, 'utf8')).importedFiles
        : [];
    imports.set(
      file,
      found.map(({ fileName }) => resolveImport(file, fileName)),
    );
  }
  return imports.get(file);
}

function judgeCycle(file, target) {
  // A Map's loop visits what is added during it, which makes this a search for the shortest chain.
  const chains = new Map([[target, [file, target]]]);
  for (const [end, chain] of chains) {
    if (end === file) return `Import cycle: ${chain.join(' > ')}. Move what both need to a file of its own.`;
    for (const next of importsOf(end)) if (!chains.has(next)) chains.set(next, [...chain, next]);
  }
  return undefined;
}

export default { rules: { layers: importRule(judgeLayer), cycles: importRule(judgeCycle) } };

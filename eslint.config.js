import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

const FOLDERS = ['crds', 'kube', 'operator', 'node-agent', 'cli', 'helm', 'scripts', 'test'];

/** Holds a folder to the table in docs/architecture.md, for static and dynamic imports alike. */
function layer(folder, allowed, extra = []) {
  const banned = FOLDERS.filter((name) => name !== folder.split('/')[0] && !allowed.includes(name));
  const patterns = [`^(\\.\\.\\x2F)+(${banned.join('|')})\\x2F`, ...extra];
  const message = `${folder}/ may import only ${allowed.join(', ') || 'itself'}; see docs/architecture.md.`;
  const selector = `:matches(ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration)[source.value=/${patterns.join('|')}/]`;
  return {
    files: [`${folder}/**/*.ts`],
    rules: { 'no-restricted-syntax': ['error', { selector, message }] },
  };
}

export default defineConfig(
  { ignores: ['dist', 'coverage'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['test/**/*.ts'],
    extends: [ts.configs.recommended],
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
  {
    files: ['**/*.ts'],
    ignores: ['test/**'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': [
        'error',
        { ignoreArrowShorthand: true, ignoreVoidReturningFunctions: true },
      ],
      complexity: ['error', { max: 15, variant: 'modified' }],
      'max-depth': ['error', 3],
      'max-params': ['error', 4],
      'max-lines': ['error', 300],
      'max-lines-per-function': ['error', 60],
    },
  },
  layer('crds', []),
  layer('kube', ['crds']),
  layer('operator', ['crds', 'kube']),
  layer('node-agent', ['crds'], ['^@kubernetes\\x2F', '\\x2Fcontrollers\\x2F']),
  layer('node-agent/controllers', ['crds', 'kube']),
  layer('cli', ['crds', 'kube', 'operator', 'node-agent']),
  layer('helm', ['crds']),
);

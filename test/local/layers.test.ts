import { spawnSync } from 'node:child_process';
import { expect, test } from '@jest/globals';
import { ROOT } from '../support/cli.ts';

// The typed rules are off, as they need the file to exist.
const SCRIPT = `
import { ESLint } from 'eslint';
import ts from 'typescript-eslint';
const eslint = new ESLint({ overrideConfig: ts.configs.disableTypeChecked });
const refused = async ([filePath, text]) =>
  (await eslint.lintText(text, { filePath }))[0].messages.some(({ ruleId }) => ruleId === 'no-restricted-syntax');
console.log(JSON.stringify(await Promise.all(JSON.parse(process.argv[1]).map(refused))));`;

test('the lint rule holds imports to the table of folders', () => {
  const cases: [string, string, boolean][] = [
    ['crds/a.ts', "import '../kube/client.ts';", true],
    ['kube/a.ts', "import '../crds/names.ts';", false],
    ['kube/a.ts', "export * from '../operator/fleet.ts';", true],
    ['operator/tuning/a.ts', "await import('../../node-agent/host.ts');", true],
    ['node-agent/tuning/a.ts', "import '../../kube/client.ts';", true],
    ['node-agent/tuning/a.ts', "import '../controllers/agent.ts';", true],
    ['node-agent/controllers/a.ts', "import '../../kube/client.ts';", false],
    ['cli/a.ts', "import '../test/run.ts';", true],
  ];
  const { stdout } = spawnSync(
    process.execPath,
    ['--input-type=module', '-e', SCRIPT, JSON.stringify(cases)],
    { cwd: ROOT, encoding: 'utf8' },
  );
  expect(JSON.parse(stdout)).toEqual(cases.map(([, , refused]) => refused));
});

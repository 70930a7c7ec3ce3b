import { spawnSync } from 'node:child_process';
import { expect, test } from '@jest/globals';
import { ROOT } from '../support/cli.ts';

// The typed rules are off, as they need the file to exist.
const SCRIPT = `
import { ESLint } from 'eslint';
import ts from 'typescript-eslint';
const eslint = new ESLint({ overrideConfig: ts.configs.disableTypeChecked });
const refused = async ([filePath, text]) =>
  (await eslint.lintText(text, { filePath }))[0].messages.some(({ ruleId }) => ruleId === process.argv[2]);
console.log(JSON.stringify(await Promise.all(JSON.parse(process.argv[1]).map(refused))));`;

function check(rule: string, cases: [string, string, boolean][]) {
  const args = ['--input-type=module', '-e', SCRIPT, JSON.stringify(cases), rule];
  const { stdout } = spawnSync(process.execPath, args, { cwd: ROOT, encoding: 'utf8' });
  expect(JSON.parse(stdout)).toEqual(cases.map(([, , refused]) => refused));
}

test('a lint rule holds imports to the table of folders', () => {
  check('imports/layers', [
    ['common/a.ts', "import '../crds/names.ts';", true],
    ['crds/a.ts', "import '../kube/client.ts';", true],
    ['kube/a.ts', "import '../crds/names.ts';", false],
    ['kube/a.ts', "export * from '../operator/fleet/caches.ts';", true],
    ['operator/rollouts/a.ts', "await import('../../node-agent/hardware/host.ts');", true],
    ['operator/fleet/a.ts', "import '../nodes/plan.ts';", true],
    ['operator/nodes/a.ts', "import '../rollouts/slots.ts';", true],
    ['operator/rollouts/a.ts', "import '../gates/plan.ts';", true],
    ['operator/gates/a.ts', "import '../scans/rounds.ts';", true],
    ['operator/scans/a.ts', "import '../gates/plan.ts';", false],
    ['node-agent/hardware/a.ts', "import type { Knob } from '../knobs/knob.ts';", true],
    ['node-agent/tuning/a.ts', "import '../../kube/client.ts';", true],
    ['node-agent/tuning/a.ts', "import '../controllers/agent.ts';", true],
    ['node-agent/tuning/a.ts', "import './write/writer.ts';", false],
    ['node-agent/tuning/plan/a.ts', "import '../write/writer.ts';", true],
    ['node-agent/tuning/plan/a.ts', "import '../tuner.ts';", true],
    ['node-agent/tuning/write/a.ts', "import '../plan/merge.ts';", false],
    ['node-agent/controllers/a.ts', "import '../../kube/client.ts';", false],
    ['node-agent/stray.ts', "import '../common/errors.ts';", true],
    ['cli/a.ts', "import '../test/run.ts';", true],
  ]);
});

test('a lint rule refuses import cycles', () => {
  check('imports/cycles', [
    ['common/errors.ts', "import './duration.ts';", true],
    ['common/errors.ts', "import type { CpuSet } from './id-list.ts';", true],
    ['common/errors.ts', "await import('../node-agent/hardware/isolation.ts');", true],
    ['common/duration.ts', "import './errors.ts';", false],
  ]);
});

// `npm start`: runs examples/ with no cluster. The profile goes to a copy of a snapshot; the scan is real.
import { spawnSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { EXIT } from '../cli/output.ts';

const folder = mkdtempSync(join(tmpdir(), 'quietnode-demo-'));
const machine = join(folder, 'xeon.json');
copyFileSync('examples/machines/xeon.json', machine);
// Ctrl-C is for the scan, which ends cleanly by itself.
process.on('SIGINT', () => undefined);

console.log('$ quietnode apply -f examples --machine COPY-OF-examples/machines/xeon.json');
console.log("The profile is applied to simulated registers. The scan measures this machine's CPUs.\n");
const args = ['dist/quietnode.js', 'apply', '-f', 'examples', '--machine', machine];
const { status } = spawnSync(process.execPath, args, { stdio: 'inherit' });
rmSync(folder, { recursive: true, force: true });

console.log(
  '\nNext: "node dist/quietnode.js doctor" says what works on this machine, and "npm run cluster" tries it on Kubernetes.',
);
// A noisy laptop is a finding, and no fault of the program.
process.exitCode = status === null || status === EXIT.cannotRun ? EXIT.cannotRun : EXIT.done;

// A suite's folder says what it needs: nothing, the control plane, a guest kernel, or a kubelet in a guest.

/** These scan this machine's CPUs at real-time priority, so two of them would disturb each other. */
const REAL_SCANS = 'local/{scan/{acceptance,command,hwlatdetect,load,supervision},apply/apply,reports/files}';

/** These guests' clocks are the host's, so a host that keeps them waiting gives them stalls. */
const TIMED = 'guest/{scan/scan,scan/pollers,scan/culprits,sampler/pollers,sampler/quiet,end-to-end}';

/** Only `.ci/full` runs these. */
const SLOW = ['node/**/*', 'cluster/{storm,chart/package}', 'guest/{knobs/drivers,sampler/quiet,scan/scan}'];

const leftOut = process.env.QUIETNODE_FULL ? [] : SLOW;

const project = (displayName, files, ...without) => ({
  displayName,
  testMatch: [
    `<rootDir>/test/${files}.test.ts`,
    ...[...without, ...leftOut].map((other) => `!**/test/${other}.test.ts`),
  ],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2023', parser: { syntax: 'typescript' } } }] },
});

export default {
  testTimeout: 120_000,
  projects: [
    project('local', 'local/**/*', REAL_SCANS),
    project('real-scans', REAL_SCANS),
    project('cluster', 'cluster/**/*'),
    project('guest', 'guest/**/*', TIMED),
    project('timed', TIMED),
    project('node', 'node/**/*'),
  ],
};

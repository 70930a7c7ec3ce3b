// A suite's folder says what it needs: nothing, the control plane, a guest kernel, or a kubelet in a guest.

/** These scan this machine's CPUs at real-time priority, so two of them would disturb each other. */
const REAL_SCANS = 'local/{scan/{acceptance,command,hwlatdetect,load,supervision},apply/apply,reports/files}';

/** The host's load does not show in these. The other guests keep the host's time, and would see that load as stalls. */
const UNTIMED = 'guest/{scan/verdicts,sampler/acceptance,knobs/drivers}';

/** Only `.ci/full` runs these. */
const SLOW = [
  'node/**/*',
  'cluster/{storm,chart/package}',
  'guest/{audit,end-to-end,knobs/drivers,sampler/cpuset,sampler/quiet,scan/culprits,scan/scan}',
];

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
    project('untimed', UNTIMED),
    project('timed', 'guest/**/*', UNTIMED),
    project('node', 'node/**/*'),
  ],
};

// `npm run mutants`: breaks the decisions one small edit at a time, and counts the edits that the local tests catch.
// Jest loads every module anew for each edit, which takes hours, so here Mocha runs the same test files.
export default {
  mutate: [
    'node-agent/tuning/**/*.ts',
    'node-agent/scan/result/verdict.ts',
    'operator/{nodes,rollouts,gates,scans}/*.ts',
    'operator/fleet/{agent-presence,conditions,gate-record,objects,runs,soak-starts,specs,standing,state-writer}.ts',
    // These carry plans out, and are tested in the fleet's simulation and on a real API server.
    '!operator/**/{controller,announcer}.ts',
  ],
  testRunner: 'mocha',
  mochaOptions: {
    spec: ['test/local/{tuning,operator}/**/*.test.ts', 'test/local/scan/verdict.test.ts'],
    'no-config': true,
    'no-package': true,
  },
  testRunnerNodeArgs: ['--import', 'tsx', '--import', './test/mutants/register.js'],
  disableTypeChecks: false,
  concurrency: 2,
  timeoutMS: 10_000,
  dryRunTimeoutMinutes: 20,
  reporters: ['clear-text', 'progress-append-only', 'html', 'json'],
  clearTextReporter: { allowColor: false, logTests: false, reportTests: false },
  thresholds: { high: 90, low: 85, break: 85 },
};

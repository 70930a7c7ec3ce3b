// A suite's folder says what it needs: nothing, the control plane, a guest kernel, or a kubelet in a guest.
const suite = (name) => ({
  displayName: name,
  testMatch: [`<rootDir>/test/${name}/**/*.test.ts`],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': ['@swc/jest', { jsc: { target: 'es2023', parser: { syntax: 'typescript' } } }] },
});

export default { testTimeout: 120_000, projects: ['local', 'cluster', 'guest', 'node'].map(suite) };

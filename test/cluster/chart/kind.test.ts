// kind itself needs Docker, which the tests do not have. test/node installs the chart with kind's values.
import { afterAll, expect, test } from '@jest/globals';
import { removeScratch, ROOT, scratch } from '../../support/cli.ts';
import { testbedSource } from '../../testbeds/cache.ts';
import { execute } from '../../testbeds/processes.ts';

afterAll(removeScratch);

test('without Docker, "npm run kind" says so and names the alternative', async () => {
  const options = { cwd: ROOT, env: { PATH: scratch() }, allowFailure: true };
  const result = await execute(process.execPath, ['--import', 'tsx', testbedSource('kind.ts')], options);
  expect(result).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/needs a running Docker.*npm run cluster/),
  });
});

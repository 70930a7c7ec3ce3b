// JUnit XML, judged by libxml2 against the schemas of Ant and of Jenkins.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { validateXML } from 'xmllint-wasm';
import { checkReportFiles, writeReportFiles } from '../../../cli/report/files.ts';
import type { Report } from '../../../cli/report/fleet.ts';
import { type ScanResult, TESTS } from '../../../crds/scan-result.ts';
import { unmeasured } from '../../../crds/run-status.ts';
import { removeScratch, ROOT, scratch } from '../../support/cli.ts';
import { resultOf } from '../scan/support.ts';
import { acceptance, released, UNRUN, WAKEUP } from './support.ts';
import { renderJunit } from '../../support/reports.ts';

afterAll(removeScratch);

async function errorsIn(xml: string, schemaFile: string) {
  const schema = readFileSync(
    join(ROOT, 'node_modules/mocha-junit-reporter/test/resources', schemaFile),
    'utf8',
  );
  return (await validateXML({ xml: [{ fileName: 'junit.xml', contents: xml }], schema })).errors;
}

const single = (result: ScanResult, rest: Partial<Report> = {}): Report => ({
  title: 's',
  nodes: [{ node: 'a', result }],
  ...rest,
});
const outcomes = (report: Report) =>
  [...renderJunit(report).matchAll(/<testcase name="(\w+)" classname="(.*?)".*?(?:\/>|>\s*<(\w+))/g)].map(
    ([, name, node, outcome = 'pass']) => `${node} ${name} ${outcome}`,
  );

const passing = acceptance({ ...WAKEUP, verdict: 'Passed' });
const crashed: ScanResult = {
  ...unmeasured(undefined, 'CPU 1 woke late.'),
  verdict: 'Failed',
  maxLatencyNs: 9,
};
const AWKWARD = '"><a>&amp;]]>\0\x1b[0m\x85\ud800\uffff\t\r\nµ😀';
const awkward = acceptance({
  ...WAKEUP,
  reason: AWKWARD,
  culprits: [{ ...WAKEUP.culprits[0], name: AWKWARD }],
});

test.each(['JUnit.xsd', 'jenkins-junit.xsd'])('every kind of result is valid by %s', async (schema) => {
  const results = [passing, acceptance(), acceptance(UNRUN), crashed, released(resultOf([{}]))];
  const xml = renderJunit({
    title: AWKWARD,
    tests: TESTS,
    nodes: [
      ...results.map((result, index) => ({ node: `n${index}`, result })),
      { node: AWKWARD, result: { ...awkward, warnings: [AWKWARD], machine: { product: AWKWARD } } },
    ],
    missing: { count: 3, named: [{ node: 'busy', reason: AWKWARD }] },
  });
  expect(await errorsIn(xml, schema)).toEqual([]);
  expect(await errorsIn(xml.replace(' tests="3"', ''), schema)).not.toEqual([]);
});

test('text stays text', () => {
  expect(renderJunit(single(awkward))).toContain(
    String.raw`message="&#34;&#62;&#60;a&#62;&#38;amp;]]&#62;\u0000\u001b[0m\u0085\ud800\uffff&#9;&#13;&#10;` +
      'µ😀"',
  );
});

test('a failure carries its culprits and the audit, and its suite the counts and the machine', () => {
  const xml = renderJunit(single(acceptance()));
  expect(xml).toMatch(/<failure type="Failed" message="CPU 1 woke[^<]*kworker\/1:1[^<]*Narrow their mask/);
  expect(xml).toContain('tests="3" failures="1" errors="0"');
  expect(xml).toContain('<property name="machine.biosVersion" value="1.0"/>');
  expect(xml).toContain('<testcase name="noise" classname="a" time="60.000"/>');
  const unrun = renderJunit(single(acceptance(UNRUN)));
  expect(unrun).toContain('tests="3" failures="0" errors="1"');
  expect(unrun).not.toContain('wakeup.maxNs');
});

test.each<[string, Report, string[]]>([
  ['Inconclusive', single(acceptance(UNRUN)), ['a firmware pass', 'a noise pass', 'a wakeup error']],
  ['a pass of the first release', single(released(resultOf([]))), ['a firmware pass']],
  ['a failure of the first release', single(released(resultOf([{}]))), ['a firmware failure']],
  ['a run that never began', single(unmeasured(undefined, 'No agent.')), ['a firmware error']],
  [
    'a result that lacks a test',
    single(released(resultOf([])), { tests: ['firmware', 'noise'] }),
    ['a firmware pass', 'a noise error'],
  ],
  [
    'a failure of no known test',
    single(crashed, { tests: ['wakeup'] }),
    ['a wakeup error', 'a scan failure'],
  ],
  [
    'a verdict that is worse than its tests',
    single({ ...passing, verdict: 'Inconclusive' }),
    ['a firmware pass', 'a noise pass', 'a wakeup pass', 'a scan error'],
  ],
  [
    'a result from before an edit',
    { title: 's', nodes: [{ node: 'a', result: acceptance(), outdated: true }] },
    ['a firmware error', 'a noise error', 'a wakeup failure'],
  ],
  [
    'nodes with no result',
    single(resultOf([]), { missing: { count: 3, named: [{ node: 'b', reason: 'it is busy.' }] } }),
    ['a firmware pass', 'b firmware error', '2 nodes without a result firmware error'],
  ],
])('the cases of %s', (_, report, expected) => expect(outcomes(report)).toEqual(expected));

test('the files are checked first, and one that fails late does not cost the other', async () => {
  const file = join(scratch(), 'report');
  expect(() => checkReportFiles({ junit: `${file}/no/such` })).toThrow(/^--junit .*no such folder/);
  expect(() => checkReportFiles({ html: file, junit: file })).toThrow('give each its own');
  await expect(writeReportFiles({ junit: `${file}/gone`, html: file }, single(passing))).rejects.toThrow(
    '--junit',
  );
  expect(existsSync(file)).toBe(true);
});

// JUnit XML, in the form of Ant's schema, which is the strictest in use.
import { counted } from '../../common/wording.ts';
import type { ScanResult, TestName, TestResult, Verdict } from '../../crds/scan-result.ts';
import { worseFirst } from '../../crds/verdicts.ts';
import { hasSamples } from '../../node-agent/scan/result/test-results.ts';
import { renderCulprits, renderProblems } from '../render/tests.ts';
import { type NodeResult, rankNodes, type Report } from './fleet.ts';
import { wholeResult } from './packing.ts';

interface Case {
  name: string;
  verdict: Verdict;
  reason: string;
  test?: TestResult;
}

type Property = [string, string | number | undefined];

interface Suite {
  name: string;
  cases: Case[];
  result?: ScanResult;
}

/** XML 1.0 cannot hold most control characters even as references, so those are spelt out. */
function escaped(text: string, special: RegExp): string {
  return text
    .replace(
      /[^\P{Cc}\t\n\r]|[\p{Cs}\ufffe\uffff]/gu,
      (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
    )
    .replace(special, (char) => `&#${char.charCodeAt(0)};`);
}

/** `content` is text, or the lines of child elements. */
function element(
  name: string,
  attributes: Record<string, string | number>,
  content: string | string[],
): string[] {
  // A parser turns a bare tab or line end in an attribute into a space.
  const pairs = Object.entries(attributes).map(
    ([key, value]) => ` ${key}="${escaped(String(value), /[&<>"\t\n\r]/g)}"`,
  );
  const start = `<${name}${pairs.join('')}`;
  if (content.length === 0) return [`${start}/>`];
  if (typeof content === 'string') return [`${start}>${escaped(content, /[&<>\r]/g)}</${name}>`];
  return [`${start}>`, ...content.map((line) => `  ${line}`), `</${name}>`];
}

const undecided = (name: string, reason: string): Case => ({ name, verdict: 'Inconclusive', reason });

function casesOf({ result, outdated }: NodeResult, asked: readonly TestName[] = []): Case[] {
  const { verdict, reason, tests } = result;
  const isFirmware = tests.length === 0 && asked.every((name) => name === 'firmware');
  const cases: Case[] = isFirmware
    ? [{ name: 'firmware', verdict, reason }]
    : [
        ...tests.map((test) => ({ name: test.name, verdict: test.verdict, reason: test.reason, test })),
        ...asked
          .filter((name) => !tests.some((test) => test.name === name))
          .map((name) =>
            undecided(name, tests.length === 0 ? reason : 'The node has no result of this test.'),
          ),
      ];
  // Such as a failure whose test a crash has lost.
  if (cases.every((known) => worseFirst(verdict, known.verdict) < 0))
    cases.push({ name: 'scan', verdict, reason });
  return cases.map((known) =>
    outdated && known.verdict === 'Passed'
      ? {
          ...known,
          ...undecided(known.name, 'It passed before the scan was edited, and has no result since.'),
        }
      : known,
  );
}

function missingSuites({ missing, tests = ['firmware'] }: Report): Suite[] {
  const { count = 0, named = [] } = missing ?? {};
  const rest = {
    node: `${counted(count - named.length, 'node')} without a result`,
    reason: "the scan's status says why.",
  };
  return [...named, ...(count > named.length ? [rest] : [])].map(({ node, reason }) => ({
    name: node,
    cases: tests.map((name) => undecided(name, `No result: ${reason}`)),
  }));
}

function propertiesOf(result: ScanResult | undefined): Property[] {
  if (!result) return [];
  const { machine = {}, version, load } = result;
  return [
    ...Object.entries(machine).map(([field, value]): Property => [`machine.${field}`, value]),
    ...Object.entries({ version, load }),
    ...result.tests.flatMap((test): Property[] => [
      [`${test.name}.maxNs`, hasSamples(test, result) ? test.maxNs : undefined],
      [`${test.name}.limitNs`, test.limitNs],
    ]),
  ];
}

function caseElement({ name, verdict, reason, test }: Case, classname: string): string[] {
  const tests = test ? [test] : [];
  const details = [reason, renderCulprits(tests), renderProblems(tests)].filter(Boolean).join('\n\n');
  const outcome = element(
    verdict === 'Failed' ? 'failure' : 'error',
    { type: verdict, message: reason },
    details,
  );
  const time = ((test?.elapsedNs ?? 0) / 1e9).toFixed(3);
  return element('testcase', { name, classname, time }, verdict === 'Passed' ? [] : outcome);
}

function suiteElement({ name, cases, result }: Suite, id: number, title: string, now: number): string[] {
  const [start, end] = [Date.parse(result?.startTime ?? ''), Date.parse(result?.endTime ?? '')];
  const attributes = {
    name,
    package: title,
    id,
    hostname: name,
    // The schema allows no time zone. It is UTC.
    timestamp: new Date(start || now).toISOString().slice(0, 19),
    tests: cases.length,
    failures: cases.filter(({ verdict }) => verdict === 'Failed').length,
    errors: cases.filter(({ verdict }) => verdict === 'Inconclusive').length,
    time: (Math.max(0, end - start || 0) / 1e3).toFixed(3),
  };
  // Jenkins' schema wants at least one.
  const properties = [['scan', title], ...propertiesOf(result)].flatMap(([key, value]) =>
    value === undefined ? [] : element('property', { name: key, value: String(value) }, []),
  );
  return element('testsuite', attributes, [
    ...element('properties', {}, properties),
    ...cases.flatMap((known) => caseElement(known, name)),
    ...element(
      'system-out',
      {},
      cases.map((known) => `${known.name}: ${known.verdict}: ${known.reason}`).join('\n'),
    ),
    ...element('system-err', {}, result?.warnings?.join('\n') ?? ''),
  ]);
}

function* suitesOf(report: Report): Generator<Suite> {
  for (const entry of rankNodes(report.nodes)) {
    const result = wholeResult(entry);
    yield { name: entry.node, cases: casesOf({ ...entry, result }, report.tests), result };
  }
  yield* missingSuites(report);
}

/** The file, a suite at a time. */
export function* junitParts(report: Report, now = Date.now()): Generator<string> {
  yield '<?xml version="1.0" encoding="UTF-8"?>\n<testsuites>\n';
  let id = 0;
  for (const suite of suitesOf(report))
    yield suiteElement(suite, id++, report.title, now)
      .map((line) => `  ${line}\n`)
      .join('');
  yield '</testsuites>\n';
}

// Keeps the manual true: what it shows commands printing, its manifests, and its links.
import { copyFileSync, existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { parseArguments } from '../../cli/hwlatdetect/arguments.ts';
import { settingsOf } from '../../cli/hwlatdetect/settings.ts';
import { headerLines } from '../../cli/hwlatdetect/text.ts';
import { readManifests } from '../../cli/manifests/read.ts';
import { renderScanResult } from '../../cli/render/scan.ts';
import { storedResult } from '../../crds/scan-result.ts';
import { completeResult } from '../../node-agent/scan/result/test-results.ts';
import { quietnode, ROOT, scratch } from '../support/cli.ts';
import { filesOf, PAGES, readPage, shownAs, transcriptOf } from '../support/transcripts.ts';

const INDEX = 'docs/README.md';
const WALK_THROUGH = 'docs/start/walk-through.md';

/** No two scans are alike, so the manual shows this one, of a guest with 180 µs SMIs every 125 ms. */
const RECORDED_SCAN = {
  command: 'sudo quietnode scan --duration 5s --engine tsc --max-latency 20us',
  file: join(ROOT, 'test/fixtures/scan-result.json'),
};

/** As much of an untuned host as the audit in the manual shows. */
const AUDITED_HOST = {
  'sys/devices/system/cpu/online': '0-1',
  'sys/devices/virtual/workqueue/cpumask': '3',
  'proc/sys/kernel/osrelease': '6.12.0',
  'proc/sys/kernel/numa_balancing': '0',
};

function writeFiles(folder: string, files: Record<string, string>) {
  for (const [path, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), text);
  }
}

/** A command that fails gives its reason on stderr, so the manual shows that too. */
function printedBy(args: string[], cwd: string) {
  const { code, stdout, stderr } = quietnode(args, { cwd });
  return code === 0 ? stdout : stdout + stderr;
}

/** Neither scans nor tunes this machine. */
function outputOf(command: string, cwd: string) {
  const args = command.replace(/^(sudo )?quietnode /, '').split(' ');
  switch (args[0]) {
    case 'scan':
      expect(command.replace(/ --(html|junit) \S+/g, '')).toBe(RECORDED_SCAN.command);
      return renderScanResult(
        completeResult(storedResult.parse(JSON.parse(readFileSync(RECORDED_SCAN.file, 'utf8')))),
      );
    case 'hwlatdetect': {
      const given = parseArguments(args.slice(1));
      return headerLines(given, settingsOf(given), 'hwlat').join('\n');
    }
    case 'audit':
      writeFiles(cwd, AUDITED_HOST);
      return printedBy(
        [...args, '--sys-root', 'sys', '--proc-root', 'proc', '--pod-resources-dir', '.'],
        cwd,
      );
    case 'definitions':
      return printedBy(args, cwd);
    default:
      expect(args).toContain('--machine');
      return printedBy(args, cwd);
  }
}

const isOurs = ({ command }: { command: string }) => /^(sudo )?quietnode /.test(command);
const ours = (page: string) => transcriptOf(page).filter(isOurs);

test.each(PAGES.filter((page) => ours(page).length > 0))('the commands in %s print what it shows', (page) => {
  const cwd = scratch();
  symlinkSync(join(ROOT, 'examples'), join(cwd, 'examples'));
  copyFileSync(join(ROOT, 'examples/machines/xeon.json'), join(cwd, 'xeon.json'));
  writeFiles(cwd, filesOf(page));
  for (const { command, output } of ours(page))
    expect(outputOf(command, cwd).trimEnd()).toMatch(shownAs(output));
});

// test/cluster/walk-through.test.ts runs those on a real API server.
test("any other command that is shown with its output is one of the walk-through's for kubectl", () => {
  const checked = transcriptOf(WALK_THROUGH).filter(({ command }) => command.startsWith('kubectl '));
  for (const step of PAGES.flatMap(transcriptOf)) if (!isOurs(step)) expect(checked).toContainEqual(step);
});

test('every whole manifest in the manual is valid', () => {
  const file = join(scratch(), 'manifest.yaml');
  const manifests = PAGES.flatMap((page) => [
    ...readPage(page).matchAll(/^```yaml\n(apiVersion: quietnode[^]*?)^```$/gm),
  ]);
  expect(manifests.length).toBeGreaterThan(3);
  for (const [, text] of manifests) {
    writeFileSync(file, text);
    expect(readManifests([file])).not.toEqual([]);
  }
});

/** Objects that the operator wrote on a real API server. */
const SAVED_FLEETS = ['qualified.json', '3a46e22/mid-drain.json'];

test('every status in the manual is part of one that the operator wrote', () => {
  const saved = SAVED_FLEETS.flatMap((name) => JSON.parse(readPage(`test/fixtures/release/${name}`)).items);
  const shown = PAGES.flatMap((page) => [...readPage(page).matchAll(/^```yaml\n(status:[^]*?)^```$/gm)]);
  expect(shown).not.toEqual([]);
  for (const [, text] of shown)
    expect(saved.map(({ status }) => status)).toContainEqual(expect.objectContaining(parse(text).status));
});

test('every page is in the index, under its section', () => {
  const listed = readPage(INDEX)
    .split(/^## /m)
    .flatMap((section) => {
      const folder = section.split('\n')[0].toLowerCase();
      const paths = [...section.matchAll(/^\| \[.*?\]\((.*?)\)/gm)].map(([, path]) => `docs/${path}`);
      return paths.filter((path) => dirname(path) === `docs/${folder}`);
    });
  expect(listed.sort()).toEqual(PAGES.filter((page) => page.startsWith('docs/') && page !== INDEX).sort());
});

const { version } = JSON.parse(readPage('package.json'));

test("the changelog's newest heading is the package's version", () => {
  expect(/^## (.*)/m.exec(readPage('CHANGELOG.md'))?.[1]).toBe(version);
});

test("the images and packages in the manual's commands are of that version", () => {
  const named = PAGES.filter((page) => page !== 'CHANGELOG.md').flatMap((page) =>
    [...readPage(page).matchAll(/quietnode[:-](\d+\.\d+\.\d+)/g)].map(([, named]) => named),
  );
  expect(new Set(named)).toEqual(new Set([version]));
});

const anchorsOf = (page: string) =>
  [...readPage(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link leads somewhere', () => {
  const broken = PAGES.flatMap((page) =>
    [...readPage(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)/g)].flatMap(
      ([link, path, anchor]) => {
        const target = path === '' ? page : join(dirname(page), path);
        const isThere =
          existsSync(join(ROOT, target)) && (anchor === undefined || anchorsOf(target).includes(anchor));
        return isThere ? [] : `${page}: ${link}`;
      },
    ),
  );
  expect(broken).toEqual([]);
});

// Keeps the manual true: what it shows commands printing, its manifests, and its links.
import { copyFileSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { readManifests } from '../../cli/manifests/read.ts';
import { renderScanResult } from '../../cli/render/scan.ts';
import { scanResult } from '../../crds/scan-result.ts';
import { quietnode, ROOT, scratch } from '../support/cli.ts';
import { PAGES, readPage, shownAs, transcriptOf } from '../support/transcripts.ts';

const INDEX = 'docs/README.md';

/** No two scans are alike, so the manual shows this one, of a guest with 180 µs SMIs every 125 ms. */
const RECORDED_SCAN = join(ROOT, 'test/fixtures/scan-result.json');

function outputOf(command: string, cwd: string) {
  const args = command.replace(/^(sudo )?quietnode /, '').split(' ');
  if (args[0] === 'scan')
    return renderScanResult(scanResult.parse(JSON.parse(readFileSync(RECORDED_SCAN, 'utf8'))));
  // Only a snapshot is ever tuned here.
  expect(args).toContain('--machine');
  return quietnode(args, { cwd }).stdout;
}

const ours = (page: string) =>
  transcriptOf(page).filter(({ command }) => /^(sudo )?quietnode /.test(command));

test.each(PAGES.filter((page) => ours(page).length > 0))('the commands in %s print what it shows', (page) => {
  const cwd = scratch();
  symlinkSync(join(ROOT, 'examples'), join(cwd, 'examples'));
  copyFileSync(join(ROOT, 'examples/machines/xeon.json'), join(cwd, 'xeon.json'));
  for (const { command, output } of ours(page))
    expect(outputOf(command, cwd).trimEnd()).toMatch(shownAs(output));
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

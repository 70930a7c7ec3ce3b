// The manual's ```console blocks, which show a command and what it prints.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './cli.ts';

export const PAGES = ['README.md', 'CONTRIBUTING.md', 'CHANGELOG.md'].concat(
  readdirSync(join(ROOT, 'docs'), { recursive: true, encoding: 'utf8' }).flatMap((name) =>
    name.endsWith('.md') ? `docs/${name}` : [],
  ),
);

export const readPage = (page: string) => readFileSync(join(ROOT, page), 'utf8');

export function transcriptOf(page: string) {
  return [...readPage(page).matchAll(/^```console\n([^]*?)^```$/gm)]
    .flatMap(([, block]) => block.split(/^\$ /m).slice(1))
    .map((step) => {
      const [command, ...lines] = step.trimEnd().split('\n');
      return { command, output: lines.join('\n') };
    });
}

/** The files that a page gives as "`PATH`:" and a code block, for its commands to read. */
export function filesOf(page: string): Record<string, string> {
  const blocks = readPage(page).matchAll(/^`(\S+)`:\n\n```\w*\n([^]*?)^```$/gm);
  return Object.fromEntries([...blocks].map(([, path, text]) => [path, text]));
}

/** Matches what a page shows, in which "…" stands for any text. */
export function shownAs(output: string) {
  const parts = output.split('…').map((part) => part.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&'));
  return new RegExp(`^${parts.join('[^]*')}$`);
}

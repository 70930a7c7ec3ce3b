// The grammar that knob and processor files share: a `//#key` line, then its value.
import { distance } from 'fastest-levenshtein';
import { InputError } from '../../../common/errors.ts';
import { clip, firstFew, nearest } from '../../../common/wording.ts';
import { parseConstant } from './expression.ts';

export interface Problem {
  file: string;
  line: number;
  /** An error keeps the file from loading; a warning does not. */
  severity: 'error' | 'warning';
  message: string;
}

/** How many lines a key's value has. */
export type Keys = Readonly<Record<string, 'none' | 'one' | 'many'>>;

interface Section {
  /** The line of the key, and of its value. */
  keyLine: number;
  line: number;
  lines: string[];
}

const withoutComments = (text: string): string => text.replace(/\/\*.{0,1000}?\*\/|\s\/\/.*/g, ' ').trim();

/** Splits a comma list, which may run over several lines. */
export const items = (text: string): string[] =>
  text
    .split(/[,\n]/)
    .map((item) => item.trim())
    .filter(Boolean);

/** The key that a header was meant to be, allowing for one wrong letter, other separators or a damaged `//#`. */
function meantKey(header: string, keys: Keys): string | undefined {
  const letters = (text: string): string => clip(text.toLowerCase().replace(/[^a-z0-9]/g, ''), 40);
  return Object.keys(keys).find((key) => distance(letters(key), letters(header)) <= (key.length > 4 ? 1 : 0));
}

/** The key on this line, if any: the text after `//#`, or a known key that has lost its slashes. */
function headerOf(line: string, keys: Keys): string | undefined {
  const [marker] = /^\/\/\s?#/.exec(line) ?? [];
  if (marker !== undefined) return line.slice(marker.length).replace(/:$/, '').trim();
  return /^\/?#/.test(line) && meantKey(line, keys) ? line : undefined;
}

export class DefinitionFile {
  readonly path: string;
  readonly problems: Problem[] = [];
  /** x86_adapt takes `ro` or `readonly` on a line of its own, wherever it stands. */
  saysReadOnly = false;
  /** The lines that were not understood, each with its key if it is one. */
  readonly ignored: { line: number; key?: string }[] = [];
  readonly #sections = new Map<string, Section>();

  constructor(path: string, text: string, keys: Keys) {
    this.path = path;
    let open: { section: Section; room: number } | undefined;
    text.split('\n').forEach((raw, index) => {
      // A long run of spaces means nothing, and would make the patterns that follow slow.
      const line = raw.trim().replace(/\s{64,}/g, ' ');
      const header = headerOf(line, keys);
      if (header !== undefined) open = this.#open(header, index + 1, keys);
      else if (/^(ro|read-?only)$/i.test(line)) this.saysReadOnly = true;
      else if (line === '' || line.startsWith('//')) return;
      else if (open && open.section.lines.length < open.room) {
        if (open.section.lines.push(line) === 1) open.section.line = index + 1;
      } else {
        this.ignored.push({ line: index + 1 });
        this.#add(
          index + 1,
          'warning',
          'this line belongs to no key and is ignored; remove it, or start it with //',
        );
      }
    });
  }

  #open(header: string, line: number, keys: Keys): { section: Section; room: number } {
    const key = header.toLowerCase().replace(/[\s-]+/g, '_');
    const section = { keyLine: line, line, lines: [] };
    if (!Object.hasOwn(keys, key)) return this.#openUnknown(header, section, keys);
    const earlier = this.#sections.get(key);
    if (earlier)
      this.#add(
        line,
        'warning',
        `${key} is repeated, and this one replaces that of line ${earlier.keyLine}; remove one`,
      );
    this.#sections.set(key, section);
    return { section, room: { none: 0, one: 1, many: Infinity }[keys[key] ?? 'one'] };
  }

  #openUnknown(header: string, section: Section, keys: Keys): { section: Section; room: number } {
    const { line } = section;
    const [word = ''] = clip(header, 40).split(/\s/);
    const meant = meantKey(header, keys);
    if (meant !== undefined && !this.has(meant)) {
      this.#add(line, 'warning', `the key "${word}" is unknown; did you mean "${meant}"? It is read as that`);
      return this.#open(meant, line, keys);
    }
    const guess = nearest(word, Object.keys(keys));
    const remedy = guess === undefined ? 'remove it' : `did you mean "${guess}", alone on its line?`;
    this.#add(line, 'warning', `the key "${word}" is unknown, so it and its value are ignored; ${remedy}`);
    this.ignored.push({ line, key: clip(header, 40) });
    return { section, room: Infinity };
  }

  #add(line: number, severity: Problem['severity'], message: string): void {
    this.problems.push({ file: this.path, line, severity, message });
  }

  get failed(): boolean {
    return this.problems.some((problem) => problem.severity === 'error');
  }

  has(key: string): boolean {
    return this.#sections.has(key);
  }

  lineOf(key: string): number {
    return this.#sections.get(key)?.line ?? 1;
  }

  warn(key: string, message: string): void {
    this.#add(this.lineOf(key), 'warning', message);
  }

  fail(key: string, message: string): void {
    this.#add(this.lineOf(key), 'error', message);
  }

  prose(key: string): string {
    return this.#sections.get(key)?.lines.join('\n') ?? '';
  }

  /** Parses a key's value if the key is there. What `parse` refuses becomes an error at that line. */
  read<T>(key: string, parse: (text: string) => T): T | undefined {
    const section = this.#sections.get(key);
    if (!section) return undefined;
    try {
      if (section.lines.length === 0) throw new InputError('it has no value; put one on the next line');
      return parse(section.lines.map(withoutComments).join('\n'));
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      // The parser's message may quote the value, which must not be shown for a file under NDA.
      this.fail(
        key,
        `${key}: ${this.has('nda') ? 'it is not valid; see docs/how-to/writing-knobs.md' : error.message}`,
      );
      return undefined;
    }
  }

  require<T>(key: string, parse: (text: string) => T): T | undefined {
    if (!this.has(key))
      this.fail(key, `${key} is missing; add a "//#${key}" line, and its value on the next`);
    return this.read(key, parse);
  }

  /** A C constant of the given key, with a warning where C reads it otherwise than a person might. */
  constant(key: string, text: string): bigint {
    const value = parseConstant(text);
    if (/\b0+[1-7][0-7]+\b/.test(text))
      this.warn(key, `${key}: a number that starts with 0 is octal, as in C; write hexadecimal with 0x`);
    return value;
  }
}

export function oneOf<T extends string>(words: readonly T[]): (text: string) => T {
  return (text) => {
    const word = words.find((one) => one.toLowerCase() === text.toLowerCase());
    if (word !== undefined) return word;
    const guess = nearest(text, words);
    const remedy = guess === undefined ? `choose from ${firstFew(words, 12)}` : `did you mean ${guess}?`;
    throw new InputError(`"${clip(text, 40)}" is unknown; ${remedy}`);
  };
}

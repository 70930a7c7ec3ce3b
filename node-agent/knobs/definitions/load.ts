// Loads folders of definitions. A bad file becomes a problem, and the others still load.
import { readdirSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { codeOf, InputError, messageOf } from '../../../common/errors.ts';
import { packagePath } from '../../../common/package.ts';
import { readTextFile } from '../../../common/text.ts';
import { DefinitionFile, type Keys, type Problem } from './definition-file.ts';
import { type Knob, plainName } from '../knob.ts';
import { KNOB_KEYS, parseKnob } from './parse-knob.ts';
import { parseProcessor, PROCESSOR_KEYS, type ProcessorGroup } from './processor.ts';
import { addWarnings } from './warnings.ts';

const MAX_FILE_BYTES = 64 << 10;

export interface Definitions {
  knobs: Knob[];
  /** The variants of each plain name, in the order in which they are tried. */
  byName: Map<string, Knob[]>;
  problems: (Problem & { layer: number })[];
}

function listFolder(folder: string): string[] {
  try {
    return readdirSync(folder).sort();
  } catch (error) {
    const cause = codeOf(error) === 'ENOENT' ? 'no such folder' : messageOf(error);
    throw new InputError(`${folder}: ${cause}; name a folder that holds knobs/ and processors/`);
  }
}

function filesIn(folder: string, kind: string): string[] {
  return listFolder(folder)
    .filter((name) => name.toLowerCase() === kind)
    .flatMap((name) =>
      listFolder(join(folder, name))
        // Names that start with a dot are what editors and macOS leave beside a file.
        .filter((file) => /^[^.].*\.txt$/i.test(file))
        .map((file) => join(folder, name, file)),
    );
}

function openFile(path: string, keys: Keys): DefinitionFile {
  try {
    if (!statSync(path).isFile()) throw new InputError('is not a file; remove it');
    return new DefinitionFile(path, readTextFile(path, MAX_FILE_BYTES), keys);
  } catch (error) {
    const unread = new DefinitionFile(path, '', keys);
    unread.fail('', messageOf(error).replace(`${path}: `, ''));
    return unread;
  }
}

const stemOf = (path: string): string => basename(path).slice(0, -'.txt'.length).trim();

/** A later folder before an earlier one; within a folder, the kernel's file before the register. */
function byPreference(a: Knob, b: Knob): number {
  return b.layer - a.layer || Number(b.route.kind === 'file') - Number(a.route.kind === 'file');
}

/** The built-in definitions, and then those of `folders`, whose knobs may use the processor groups of earlier ones. */
export function loadDefinitions(folders: readonly string[] = []): Definitions {
  const definitions: Definitions = { knobs: [], byName: new Map(), problems: [] };
  const groups = new Map<string, ProcessorGroup>();
  [packagePath('definitions'), ...folders].forEach((folder, layer) => {
    if (!listFolder(folder).some((name) => /^(knobs|processors)$/i.test(name)))
      throw new InputError(`${folder}: has neither knobs/ nor processors/; name the folder that holds them`);
    const note = (file: DefinitionFile): number =>
      definitions.problems.push(
        ...file.problems.toSorted((a, b) => a.line - b.line).map((problem) => ({ ...problem, layer })),
      );
    for (const path of filesIn(folder, 'processors')) {
      const file = openFile(path, PROCESSOR_KEYS);
      const group = file.failed ? undefined : parseProcessor(file, stemOf(path));
      // If this file is broken, its knobs must not fall back to an earlier folder's group of the same name.
      if (group) groups.set(group.name.toLowerCase(), group);
      else groups.delete(stemOf(path).toLowerCase());
      note(file);
    }
    for (const path of filesIn(folder, 'knobs')) {
      const file = openFile(path, KNOB_KEYS);
      const knob = file.failed ? undefined : parseKnob(file, stemOf(path), layer, groups);
      if (knob) addWarnings(file, knob, stemOf(path));
      if (knob) definitions.knobs.push(knob);
      note(file);
    }
  });
  for (const knob of definitions.knobs.toSorted(byPreference)) {
    const name = plainName(knob.name);
    definitions.byName.set(name, [...(definitions.byName.get(name) ?? []), knob]);
  }
  return definitions;
}

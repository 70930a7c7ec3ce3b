// Warns of definitions that parse but are probably mistakes.
import type { DefinitionFile } from './definition-file.ts';
import { type Knob, valueMask } from '../knob.ts';

export function addWarnings(file: DefinitionFile, knob: Knob, stem: string): void {
  if (/\s/.test(knob.name))
    file.warn('name', 'the name has a space in it, and so needs quotes; give the knob a name without one');
  else if (/\s/.test(stem)) file.warn('name', 'the file name has a space in it; rename the file');
  if (!knob.confidential && knob.description === '')
    file.warn('description', 'the knob has no description; add one');
  if (knob.route.kind === 'file' || !knob.writable) return;
  const bits = valueMask(knob.route.mask);
  if (!file.has('bit_mask'))
    file.warn(
      'register_index',
      'with no bit_mask, a write replaces all 64 bits; add a mask, or mark the knob readonly',
    );
  if (bits & (bits + 1n) && knob.names.size === 0)
    file.warn(
      'bit_mask',
      'the mask has holes, and a value must have the same holes; check that this is meant',
    );
  if (/(^|[_-])lock(ed)?$/i.test(knob.name))
    file.warn(
      'bit_mask',
      'this looks like a lock bit, which stays set until the next boot and cannot be restored; mark it readonly',
    );
}

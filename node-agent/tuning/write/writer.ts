// The only code that changes a register or a file. Every write is read back.
import { attempt, errorOf, KnobError } from '../../hardware/failure.ts';
import { isVirtual, type SharedBits, writeRefusal } from '../../hardware/machine.ts';
import { rulesAt } from '../../knobs/drivers/rules.ts';
import { bitsToText } from '../../knobs/knob.ts';
import { describeLocation, type Location, writeLocation } from '../../knobs/location.ts';
import { type Bits, overlay } from '../journal/bit-table.ts';
import type { Session } from '../journal/session.ts';
import { shows } from '../plan/driver-view.ts';

export interface Change extends Bits {
  location: Location;
  copies: readonly Location[];
  /** Write even if the location already reads as wanted. */
  isForced?: boolean | undefined;
  /** For a request that may stay hidden: the value to wait for. It is not an error if that value never shows. */
  hasSettled?: (found: bigint) => boolean;
}

/** The changes that lie in one location. */
export interface Write<T extends Change> extends Bits {
  location: Location;
  changes: [T, ...T[]];
}

export interface Written<T extends Change> extends Write<T> {
  /** The location's previous value, if a write was tried. */
  before?: bigint | undefined;
  /** What was last read there. */
  found?: bigint | undefined;
  error?: KnobError | undefined;
}

function combine<T extends Change>(changes: readonly T[]): Write<T>[] {
  const writes = new Map<string, Write<T>>();
  for (const change of changes) {
    const { location } = change;
    const write = writes.get(location.key);
    writes.set(location.key, {
      location,
      mask: (write?.mask ?? 0n) | change.mask,
      value: overlay(write?.value ?? 0n, change),
      changes: write ? [...write.changes, change] : [change],
    });
  }
  return [...writes.values()];
}

export function ignored(
  session: Session,
  { location, value }: Omit<Change, 'copies'>,
  found: bigint,
): KnobError {
  if (location.kind === 'file')
    return new KnobError(
      'WriteIgnored',
      `${describeLocation(location)} took "${bitsToText(value)}" and still reads "${bitsToText(found)}", so the driver clamps it, or another setting or a thermal cap overrides it`,
      'choose a value that this machine offers now',
    );
  const [why, remedy] = isVirtual(session.machine)
    ? ['this is a virtual machine, whose hypervisor drops such writes', 'tune the host instead']
    : ['firmware or the hardware holds the field', 'look for the setting in the BIOS setup'];
  return new KnobError(
    'WriteIgnored',
    `${describeLocation(location)} took the write and ignored it: ${why}`,
    remedy,
  );
}

/** Reads a write back. */
function verify<T extends Change>(session: Session, write: Written<T>): Written<T> {
  const { location, value } = write;
  const { hasSettled } = write.changes[0];
  const found = attempt(() => session.readAfresh(location));
  if (found instanceof KnobError) return { ...write, error: found };
  const hasTaken =
    hasSettled !== undefined ||
    shows(location, found, write) ||
    rulesAt(location).readsAs?.(bitsToText(value), bitsToText(found));
  return { ...write, found, error: hasTaken ? undefined : ignored(session, write, found) };
}

function store(session: Session, write: Write<Change>, value: bigint): KnobError | undefined {
  session.beforeWrite();
  const { location, mask, changes } = write;
  const { stage, explain } = rulesAt(location);
  const shared = changes.flatMap((change): SharedBits[] =>
    change.copies.length > 1
      ? [{ mask: change.mask, cpus: change.copies.flatMap(({ cpu }) => cpu ?? []) }]
      : [],
  );
  for (const { copies } of changes) for (const copy of copies) session.forget(copy);
  if (stage) session.forgetFiles();
  session.writes++;
  const error = errorOf(() => writeLocation(session.machine, location, value, { mask, shared }));
  return (
    (error?.code !== undefined && location.kind === 'file' ? explain?.(error.code, location) : undefined) ??
    error
  );
}

function put<T extends Change>(session: Session, write: Written<T>): Written<T> {
  const { location } = write;
  // Read again just before writing, since the kernel may have changed the other bits meanwhile.
  const current = attempt(() => session.readAfresh(location));
  if (current instanceof KnobError) return { ...write, error: current };
  if (!write.changes[0].isForced && shows(location, current, write))
    return { ...write, found: current, error: undefined };
  const barrier = location.kind === 'file' ? undefined : writeRefusal(session.machine, location.kind);
  if (barrier) return { ...write, error: barrier };
  const tried = {
    ...write,
    before: write.before ?? current,
    error: store(session, write, overlay(current, write)),
  };
  return tried.error || rulesAt(location).settleMs ? tried : verify(session, tried);
}

const isUnsettled = ({ error, found, changes: [{ hasSettled }] }: Written<Change>): boolean =>
  error !== undefined || (found !== undefined && hasSettled?.(found) === false);

/** Polls the writes that may take a moment to show, all in one loop. Gives the result of each. */
function settle<T extends Change>(
  session: Session,
  writes: readonly Written<T>[],
): Map<Written<T>, Written<T>> {
  const results = new Map<Written<T>, Written<T>>();
  let unsure = writes.filter(
    ({ location, before, error }) => before !== undefined && !error && rulesAt(location).settleMs,
  );
  for (let round = 0; unsure.length > 0; round++) {
    if (unsure.some(({ location }) => rulesAt(location).stage)) session.forgetFiles();
    unsure = unsure.filter((write) => {
      const result = verify(session, write);
      results.set(write, result);
      return isUnsettled(result);
    });
    const pause = unsure.reduce(
      (most, { location }) => Math.max(most, rulesAt(location).settleMs?.[round] ?? 0),
      0,
    );
    if (pause === 0 || session.machine.simulated) break;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pause);
  }
  return results;
}

/** A driver may refuse a file's value until another file has changed, so each refused file is tried twice. */
const maySucceedLater = ({ location, error }: Written<Change>): boolean =>
  location.kind === 'file' && error?.reason === 'WriteFailed';

/** Writes each location once, in order. Stops at the first error that `isFatal` accepts, and skips the rest. */
export function writeAll<T extends Change>(
  session: Session,
  changes: readonly T[],
  isFatal: (written: Written<T>) => boolean = () => false,
): Written<T>[] {
  const tried: Written<T>[] = [];
  for (const write of combine(changes)) {
    const written = put(session, write);
    tried.push(written);
    if (written.error && !maySucceedLater(written) && isFatal(written)) return tried;
  }
  const all = tried.map((written) => (maySucceedLater(written) ? put(session, written) : written));
  const settled = settle(session, all);
  const unsaved = errorOf(() => session.machine.flush());
  return all
    .map((written) => settled.get(written) ?? written)
    .map((written) => ({ ...written, error: written.error ?? unsaved }));
}

// Parses the pages of the kernel's ring buffer, as trace_pipe_raw gives them. Unlike the text form, pages are cheap to
// skip, and no task's name can forge an event in them.
import { type Format, readRecord, type TraceEvent } from './events.ts';

export const PAGE_BYTES = 4096;
const HEADER_BYTES = 16;
const MISSED_EVENTS = 0x8000_0000;
const LENGTH_BITS = 0x3fff_ffff;
const [PADDING, TIME_EXTEND, TIME_STAMP] = [29, 30, 31];
const DELTA_RANGE = 2 ** 27;

/** No event on the page is earlier. */
export const timeOfPage = (page: Buffer): number => Number(page.readBigUInt64LE(0));

interface Entry {
  bytes: number;
  /** Where its record starts, if it has one. */
  recordAt?: number;
  deltaNs?: number;
  stampNs?: number;
}

function readEntry(data: Buffer, at: number): Entry {
  const word = data.readUInt32LE(at);
  const [type, deltaNs] = [word & 31, word >>> 5];
  if (type === PADDING && deltaNs === 0) return { bytes: data.length - at };
  if (type > 0 && type < PADDING) return { bytes: 4 + 4 * type, recordAt: at + 4, deltaNs };
  const next = data.readUInt32LE(at + 4);
  if (type === TIME_EXTEND) return { bytes: 8, deltaNs: next * DELTA_RANGE + deltaNs };
  if (type === TIME_STAMP) return { bytes: 8, stampNs: next * DELTA_RANGE + deltaNs };
  return type === PADDING ? { bytes: 4 + next } : { bytes: 4 + next, recordAt: at + 8, deltaNs };
}

function* eventsOf(page: Buffer, formats: ReadonlyMap<number, Format>): Generator<TraceEvent> {
  const commit = page.readUInt32LE(8);
  const end = HEADER_BYTES + (commit & LENGTH_BITS);
  let [baseNs, sinceNs] = [timeOfPage(page), 0];
  if (commit & MISSED_EVENTS) yield { type: 'lost', atNs: baseNs };
  if (end > page.length) throw new RangeError('the page is cut short');
  const data = page.subarray(HEADER_BYTES, end);
  for (let at = 0; at < data.length;) {
    const { bytes, recordAt, deltaNs = 0, stampNs } = readEntry(data, at);
    at += bytes;
    if (at > data.length) throw new RangeError('an entry runs past its page');
    // After 104 days a double cannot represent every nanosecond, so the deltas are added up separately.
    [baseNs, sinceNs] = stampNs === undefined ? [baseNs, sinceNs + deltaNs] : [stampNs, 0];
    if (recordAt === undefined) continue;
    const record = data.subarray(recordAt, at);
    const format = formats.get(record.readUInt16LE(0));
    yield { ...(format ? readRecord(format, record) : { type: 'other' }), atNs: baseNs + sinceNs };
  }
}

/** What cannot be read is `lost`, up to `nextNs`, where the next page begins. */
export function parsePage(
  page: Buffer,
  formats: ReadonlyMap<number, Format>,
  nextNs = Infinity,
): TraceEvent[] {
  const events: TraceEvent[] = [];
  try {
    for (const event of eventsOf(page, formats)) events.push(event);
  } catch {
    events.push({ type: 'lost', atNs: nextNs });
  }
  return events;
}

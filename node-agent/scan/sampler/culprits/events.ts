// The kernel's events that tell who had a CPU, and how to read each from its record.

export interface Task {
  pid: number;
  name: string;
  /** The scheduler's priority: lower runs first, and below 100 is real-time. */
  rank: number;
}

/** `key` pairs an entry with its exit. */
type EventData =
  | { type: 'switch'; from: Task; to: Task }
  | { type: 'enter'; layer: 'interrupt' | 'softirq' | 'idle'; key: string; name: string }
  | { type: 'exit'; key: string }
  | { type: 'nmi'; tookNs: number }
  | { type: 'other' }
  // Events were overwritten, or cannot be read, between the previous event and this time.
  | { type: 'lost' };

export type TraceEvent = EventData & { atNs: number };

/** Each throws if the record has no such field. */
interface Fields {
  integer(name: string): number;
  text(name: string): string;
}

export interface EventKind {
  /** Under `events/`. */
  path: string;
  /** Undisturbed wake-ups or ticks trigger this event, so it is recorded only once a test has failed. */
  isDetail?: true;
  read(fields: Fields): EventData;
}

export const TIMER = 'timer';
const SOFTIRQS = 'HI TIMER NET_TX NET_RX BLOCK IRQ_POLL TASKLET SCHED HRTIMER RCU'.split(' ');
const IDLE_EXIT = -1;

export const nameIrq = (irq: number, device: string): string => `${device} (IRQ ${irq})`;

const taskOf = (fields: Fields, side: string): Task => ({
  pid: fields.integer(`${side}_pid`),
  name: fields.text(`${side}_comm`),
  rank: fields.integer(`${side}_prio`),
});

/** The exit event is enabled first, so that no entry is ever recorded without its exit. */
function vector(key: string, name: string, detail: Pick<EventKind, 'isDetail'> = {}): EventKind[] {
  return [
    { path: `irq_vectors/${key}_exit`, ...detail, read: () => ({ type: 'exit', key }) },
    {
      path: `irq_vectors/${key}_entry`,
      ...detail,
      read: () => ({ type: 'enter', layer: 'interrupt', key, name }),
    },
  ];
}

export const SWITCH: EventKind = {
  path: 'sched/sched_switch',
  read: (fields) => ({ type: 'switch', from: taskOf(fields, 'prev'), to: taskOf(fields, 'next') }),
};

/** A kernel may lack any of them but the first. */
export const EVENT_KINDS: readonly EventKind[] = [
  SWITCH,
  { path: 'irq/irq_handler_exit', read: (fields) => ({ type: 'exit', key: `irq ${fields.integer('irq')}` }) },
  {
    path: 'irq/irq_handler_entry',
    read(fields) {
      const irq = fields.integer('irq');
      return {
        type: 'enter',
        layer: 'interrupt',
        key: `irq ${irq}`,
        name: nameIrq(irq, fields.text('name')),
      };
    },
  },
  { path: 'irq/softirq_exit', read: () => ({ type: 'exit', key: 'softirq' }) },
  {
    path: 'irq/softirq_entry',
    read(fields) {
      const number = fields.integer('vec');
      return { type: 'enter', layer: 'softirq', key: 'softirq', name: SOFTIRQS[number] ?? String(number) };
    },
  },
  { path: 'nmi/nmi_handler', read: (fields) => ({ type: 'nmi', tookNs: fields.integer('delta_ns') }) },
  ...vector('call_function', 'function call IPI'),
  ...vector('call_function_single', 'function call IPI'),
  ...vector('irq_work', 'irq_work'),
  ...vector('thermal_apic', 'thermal event'),
  ...vector('threshold_apic', 'corrected machine check'),
  ...vector('local_timer', TIMER, { isDetail: true }),
  {
    path: 'power/cpu_idle',
    isDetail: true,
    read(fields) {
      const state = fields.integer('state');
      if (state === IDLE_EXIT) return { type: 'exit', key: 'idle' };
      return { type: 'enter', layer: 'idle', key: 'idle', name: String(state) };
    },
  },
];

interface Field {
  offset: number;
  size: number;
  /** The field gives the offset and length of its text in the record. */
  isPointer: boolean;
}

export interface Format {
  id: number;
  kind: EventKind;
  fields: ReadonlyMap<string, Field>;
}

/** Reads an event's `format` file. Ids and offsets differ from kernel to kernel. */
export function parseFormat(kind: EventKind, text: string): Format | undefined {
  const id = /^ID: (\d+)$/m.exec(text)?.[1];
  if (id === undefined) return undefined;
  const rows = text.matchAll(/field:([^;]*) (\w+)(?:\[\w*\])?;\s*offset:(\d+);\s*size:(\d+);/g);
  const fields = [...rows].map(([, type = '', name = '', offset, size]): [string, Field] => [
    name,
    { offset: Number(offset), size: Number(size), isPointer: type.startsWith('__data_loc') },
  ]);
  return { id: Number(id), kind, fields: new Map(fields) };
}

/** Throws if the record does not fit its format. */
export function readRecord({ kind, fields }: Format, record: Buffer): EventData {
  const bytesAt = (offset: number, size: number): Buffer => {
    if (offset + size > record.length) throw new RangeError(`${kind.path} is cut short`);
    return record.subarray(offset, offset + size);
  };
  const field = (name: string): Field => {
    const found = fields.get(name);
    if (!found) throw new RangeError(`${kind.path} has no ${name}`);
    return found;
  };
  return kind.read({
    // The low 32 bits of a wider field are enough.
    integer: (name) => record.readInt32LE(field(name).offset),
    text(name) {
      const { offset, size, isPointer } = field(name);
      const bytes = isPointer
        ? bytesAt(record.readUInt16LE(offset), record.readUInt16LE(offset + 2))
        : bytesAt(offset, size);
      const end = bytes.indexOf(0);
      return bytes.toString('utf8', 0, end < 0 ? undefined : end);
    },
  });
}

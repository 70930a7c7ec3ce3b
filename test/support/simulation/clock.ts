// Virtual time and seeded chance, in place of the globals that the controllers use.

export function seeded(seed: number) {
  let state = Math.imul(seed, 0x9e3779b1) >>> 0;
  return () => {
    state = (state + 0x6d2b79f5) >>> 0;
    const mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    const again = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((again ^ (again >>> 15)) >>> 0) / 2 ** 32;
  };
}

class Timer {
  readonly at: number;
  run: (() => void) | undefined;

  constructor(at: number, run: () => void) {
    this.at = at;
    this.run = run;
  }

  unref() {
    return this;
  }
}

/** A tick that is asked for by a promise comes only after every other promise that can settle has. */
const settled = () => new Promise((resolve) => queueMicrotask(() => process.nextTick(resolve)));

const MAX_TIMERS_IN_ONE_RUN = 200_000;

export class Clock {
  now: number;
  /** The latest first. */
  readonly #timers: Timer[] = [];

  constructor(now: number) {
    this.now = now;
  }

  after(ms: number, run: () => void) {
    const timer = new Timer(this.now + Math.ceil(ms), run);
    let at = this.#timers.length;
    while (at > 0 && this.#timers[at - 1].at <= timer.at) at--;
    this.#timers.splice(at, 0, timer);
    return timer;
  }

  /** Lets `ms` pass, or less if `isOver`. That is asked after each step: a timer, and all the promises that it settles. */
  async run(ms: number, isOver: () => boolean) {
    const end = this.now + ms;
    await settled();
    for (let steps = 0; this.#timers.length > 0 && this.#timers.at(-1)!.at <= end; steps++) {
      if (steps > MAX_TIMERS_IN_ONE_RUN) throw new Error('the controllers spin');
      const { at, run } = this.#timers.pop()!;
      if (!run) continue;
      this.now = at;
      run();
      await settled();
      if (isOver()) return;
    }
    this.now = end;
  }

  /** Gives the function that puts the real globals back. */
  install(random: () => number) {
    const { Date: RealDate, performance, setTimeout, clearTimeout, setImmediate } = globalThis;
    const real = { random: Math.random, stackTraceLimit: Error.stackTraceLimit };
    virtualNow = () => this.now;
    Object.assign(globalThis, {
      Date: VirtualDate,
      performance: { now: () => this.now },
      setTimeout: (run: () => void, ms = 1) => this.after(Math.max(1, ms), run),
      setImmediate: (run: () => void) => this.after(0, run),
      clearTimeout: (timer?: Timer) => timer && (timer.run = undefined),
    });
    Math.random = random;
    // The stacks of refused calls would be a good part of the work.
    Error.stackTraceLimit = 0;
    return () => {
      Object.assign(globalThis, { Date: RealDate, performance, setTimeout, clearTimeout, setImmediate });
      Math.random = real.random;
      Error.stackTraceLimit = real.stackTraceLimit;
    };
  }
}

let virtualNow: () => number;

class VirtualDate extends Date {
  constructor(...given: any[]) {
    super(...((given.length > 0 ? given : [virtualNow()]) as [number]));
  }

  static override now() {
    return virtualNow();
  }
}

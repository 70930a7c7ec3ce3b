// Keeps the tuner's writes and a scan apart, since a result speaks only of the settings that it was measured under.

/** Longer than a scan process that hangs takes to be killed. */
export const STOP_WAIT_MS = 30_000;

class ScanInTheWay extends Error {}

export class Interlock {
  #holds = 0;
  #waiting: (() => void)[] = [];
  #scan: { stop: () => void; ended: Promise<unknown>; byHand: string } | undefined;
  readonly #setByHand: () => string;

  /** `setByHand` tells what commands have set. They run in other processes, and do not ask before they write. */
  constructor(setByHand = (): string => '') {
    this.#setByHand = setByHand;
  }

  get isScanning(): boolean {
    return this.#scan !== undefined;
  }

  /** No scan begins until the returned function has been called, once. A running scan goes on. */
  hold(): () => void {
    this.#holds++;
    return () => {
      if (--this.#holds === 0) for (const wake of this.#waiting.splice(0)) wake();
    };
  }

  /** Runs `measure` once nothing holds scans back. `stop` is called if the tuner has to write meanwhile. */
  async scan<T>(measure: () => Promise<T>, stop: () => void): Promise<T> {
    while (this.#holds > 0) await new Promise<void>((wake) => this.#waiting.push(wake));
    const byHand = this.#setByHand();
    const result = measure();
    this.#scan = { stop, ended: result.catch(() => undefined), byHand };
    return result.finally(() => {
      this.stopIfSetByHand();
      this.#scan = undefined;
    });
  }

  /** Stops the scan if a command has changed the settings since it began. */
  stopIfSetByHand(): void {
    if (this.#scan && this.#scan.byHand !== this.#setByHand()) this.#scan.stop();
  }

  /** Throws while a scan runs. Only a write shows that one is needed, so work that writes nothing stops no scan. */
  beforeWrite(): void {
    if (this.#scan) throw new ScanInTheWay();
  }

  /** If `beforeWrite` threw this error, stops the scan and gives true: the work can then begin again. */
  async stopScanAfter(error: unknown): Promise<boolean> {
    if (error instanceof ScanInTheWay) await this.stopScan();
    return error instanceof ScanInTheWay;
  }

  /** Call it under a hold. Gives up on a scan that does not end. */
  async stopScan(): Promise<void> {
    const scan = this.#scan;
    if (!scan) return;
    scan.stop();
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([scan.ended, new Promise((resolve) => (timer = setTimeout(resolve, STOP_WAIT_MS)))]);
    clearTimeout(timer);
    this.#scan = undefined;
  }
}

// The scan process. It does one job for its parent, and stops as soon as the parent is gone.
import { setFlagsFromString } from 'node:v8';
import { InputError } from '../../../common/errors.ts';
import { SCAN_NAME } from '../../hardware/threads.ts';
import { ScanBusyError } from '../errors.ts';
import { perform } from './jobs.ts';
import type { Job, Reply, Request } from '../protocol.ts';
import { OVERDUE } from './session.ts';

const stop = new AbortController();

/** While the caller reads nothing, as when its output is blocked, further gaps are counted but not streamed. */
const MOST_UNSENT_GAPS = 50_000;
let unsentGaps = 0;

function send(reply: Reply, then: () => void = () => undefined): void {
  const gaps = reply.type === 'gaps' ? reply.gaps.length : 0;
  if (!process.connected || !process.send || unsentGaps + gaps > MOST_UNSENT_GAPS) return then();
  unsentGaps += gaps;
  process.send(reply, () => {
    unsentGaps -= gaps;
    then();
  });
}

async function answer(job: Job): Promise<Reply> {
  try {
    return await perform(job, { send, stop: stop.signal });
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    return { type: 'refused', message: error.message, busy: error instanceof ScanBusyError };
  }
}

// Once some records have outlived a collection, V8 would put a whole flood of them straight into the old generation,
// and let that grow to four times what is live.
setFlagsFromString('--no-allocation-site-pretenuring');
setFlagsFromString('--heap-growing-percent=50');
process.title = SCAN_NAME;
for (const event of ['SIGTERM', 'SIGINT', 'SIGHUP', 'disconnect']) process.on(event, () => stop.abort());
if (!process.connected) stop.abort();
process.on('message', (request: Request) => {
  if (request.type === 'wake') return;
  if (request.type === 'stop') return stop.abort(request.overdue ? OVERDUE : undefined);
  send({ type: 'started' });
  void answer(request).then((reply) => send(reply, () => process.exit(0)));
});

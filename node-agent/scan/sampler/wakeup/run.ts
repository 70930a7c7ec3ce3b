// The wakeup test: a native sampler sleeps on each selected CPU, and times how late it wakes.
import { SampleMeter } from '../meter.ts';
import { Samplers } from '../native/samplers.ts';
import type { Session } from '../session.ts';

export async function timeWakeups(session: Session): Promise<void> {
  const { plan } = session;
  const lateNs = plan.wakeupPercentile?.maxNs ?? plan.maxWakeupNs;
  const notableNs = Math.min(plan.thresholdNs, plan.maxWakeupNs, lateNs);
  const samplers = new Samplers(session, { args: ['wakeup'], settings: { lateNs, notableNs } });
  const { watched } = samplers;
  const meter = (session.meter = await SampleMeter.start(session, watched, 'wakeup'));
  try {
    await samplers.run({
      collect() {
        for (const { ring } of watched) for (const sample of ring.drain()) meter.note(sample);
        meter.examine();
      },
    });
  } finally {
    await meter.finish();
  }
}

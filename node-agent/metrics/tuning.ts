import { Counter, Gauge, type Registry } from 'prom-client';
import type { ProfileReport } from '../../crds/tuning-report.ts';
import type { Tuner } from '../tuning/tuner.ts';

const PHASES: ProfileReport['phase'][] = ['Applied', 'Planned', 'Waiting', 'Drifted', 'Conflict', 'Failed'];

/** A scrape reads the tuner's counts, and never a register. */
export function registerTuningMetrics(registry: Registry, tuner: Tuner): void {
  const registers = [registry];
  new Counter({
    name: 'quietnode_tuning_drift_total',
    help: 'Times that an applied knob was found changed by something else.',
    labelNames: ['knob'],
    registers,
    collect() {
      this.reset();
      for (const [knob, count] of tuner.stats().drift) this.inc({ knob }, count);
    },
  });
  new Gauge({
    name: 'quietnode_tuning_drifted_settings',
    help: 'Settings that have drifted and are not repaired.',
    registers,
    collect() {
      this.set(tuner.stats().driftedSettings);
    },
  });
  new Gauge({
    name: 'quietnode_tuning_profiles',
    help: "This node's profiles, by phase.",
    labelNames: ['phase'],
    registers,
    collect() {
      const profiles = tuner.stats().report?.profiles ?? [];
      for (const phase of PHASES)
        this.set({ phase }, profiles.filter((profile) => profile.phase === phase).length);
    },
  });
  new Counter({
    name: 'quietnode_register_writes_total',
    help: 'Writes to MSRs, PCI config space and sysfs files.',
    registers,
    collect() {
      this.reset();
      this.inc(tuner.stats().writes);
    },
  });
}

// For each alert, histories that must and must not fire it, in promtool's notation with a sample a minute.

export interface Case {
  series: Record<string, string>;
  at: string;
  fires?: { labels: Record<string, string>; description?: string };
}

const quiet = (at: string, name: string, values: string): Case => ({ at, series: { [name]: values } });
const firing = (history: Case, labels: Record<string, string>, description?: string): Case => ({
  ...history,
  fires: { labels, description },
});

const SMIS = 'quietnode_smi_total{node="a"}';
const COUNTER = 'quietnode_smi_counter_available{node="a"}';
const scanNodes = (state: string) => `quietnode_scan_nodes{scan="weekly",state="${state}"}`;
const DUE = 'quietnode_scan_due_timestamp_seconds{scan="weekly"}';
const TAINTED = 'quietnode_node_unqualified_since_timestamp_seconds{node="a"}';
const DRIFTS = 'quietnode_tuning_drift_total{node="a",knob="turbo"}';
const DRIFTED = 'quietnode_tuning_drifted_settings{node="a"}';
const STALLED = 'quietnode_profile_stalled{profile="fast"}';
const UP = 'up{job="quietnode-agent",node="a"}';
const UNAVAILABLE = 'kube_daemonset_status_number_unavailable{daemonset="quietnode-agent"}';
const leader = (pod: string) => `quietnode_operator_leader{pod="${pod}"}`;

const node = { node: 'a' };
const scan = { scan: 'weekly' };
const drift = (history: Case) =>
  firing(history, { ...node, knob: 'turbo' }, 'turbo drifted on a in the last 15 minutes.');

export const CASES: Record<string, Record<string, Case>> = {
  QuietnodeSmiRateHigh: {
    'fires on 4 SMIs a minute': firing(
      quiet('20m', SMIS, '100+4x20'),
      node,
      'a took 40 SMIs in 10 minutes. Each stops its CPUs unseen by the kernel.',
    ),
    'ignores a large count that stands still': quiet('20m', SMIS, '9000x20'),
    'ignores the SMIs of a reboot': quiet('20m', SMIS, '9000x12 _ _ 800x5'),
  },
  QuietnodeSmiCounterUnavailable: {
    'fires without a counter': firing(
      quiet('20m', COUNTER, '0x20'),
      node,
      'The agent on a cannot read an SMI counter, so QuietnodeSmiRateHigh cannot fire for it.',
    ),
    'ignores a counter that came late': quiet('20m', COUNTER, '0x5 1x15'),
  },
  QuietnodeScanFailed: {
    'fires on a failed node': firing(
      quiet('5m', scanNodes('failed'), '0x2 2x3'),
      scan,
      '2 node(s) failed the LatencyScan weekly.',
    ),
    'ignores nodes that passed': {
      at: '5m',
      series: { [scanNodes('failed')]: '0x5', [scanNodes('passed')]: '9x5' },
    },
  },
  QuietnodeScanInconclusive: {
    'fires when it lasts': firing(
      quiet('20m', scanNodes('inconclusive'), '1x20'),
      scan,
      'The LatencyScan weekly was inconclusive on 1 node(s).',
    ),
    'ignores one that was scanned again': quiet('20m', scanNodes('inconclusive'), '1x10 0x10'),
  },
  QuietnodeScanOverdue: {
    'fires 7 hours late': firing(
      quiet('8h', DUE, '3600x480'),
      scan,
      'A round of the LatencyScan weekly was due 7 hours ago and has not finished.',
    ),
    'ignores a round under way': quiet('3h', DUE, '3600x180'),
    'ignores a round in the future': quiet('8h', DUE, '604800x480'),
  },
  QuietnodeNodeStuckUnqualified: {
    'fires after an hour': firing(
      quiet('70m', TAINTED, '300x70'),
      node,
      'a has had its qualification taint for 65 minutes.',
    ),
    'ignores a node that has just joined': quiet('30m', TAINTED, '300x30'),
    'ignores a node that was admitted': quiet('70m', TAINTED, '300x40 stale'),
  },
  QuietnodeDrift: {
    "fires on a knob's first drift": drift(quiet('25m', DRIFTS, '_x20 1x5')),
    'fires on a later drift': drift(quiet('40m', DRIFTS, '1x35 2x5')),
    'ignores an old drift': quiet('40m', DRIFTS, '3x40'),
    'ignores an old drift after a gap in the scrapes': quiet('40m', DRIFTS, '3x15 stale _x15 3x10'),
    'ignores a series that begins at zero': quiet('5m', DRIFTS, '0x5'),
  },
  QuietnodeDriftUnrepaired: {
    'fires when it lasts': firing(
      quiet('15m', DRIFTED, '2x15'),
      node,
      '2 setting(s) on a differ from the wanted value.',
    ),
    'ignores drift that was repaired': quiet('15m', DRIFTED, '0x12 1 0 1'),
  },
  QuietnodeProfileStalled: {
    'fires when it lasts': firing(
      quiet('15m', STALLED, '1x15'),
      { profile: 'fast' },
      'The NodeTuning fast cannot go on without help.',
    ),
    'ignores a profile that was corrected': quiet('15m', STALLED, '1x5 0x10'),
  },
  QuietnodeAgentDown: {
    'fires when scrapes fail': firing(
      quiet('15m', UP, '1 0x14'),
      node,
      'The agent on a cannot be scraped. The node keeps its settings, but nothing watches them.',
    ),
    'ignores a restart': quiet('15m', UP, '1x12 0x2'),
    "ignores another job's targets": quiet('15m', 'up{job="kubelet",node="a"}', '0x15'),
  },
  QuietnodeAgentsMissing: {
    'fires with no agent at all': firing({ at: '35m', series: {} }, {}),
    'fires on a pod that never starts': firing(
      { at: '35m', series: { [UP]: '1x35', [UNAVAILABLE]: '1x35' } },
      {},
    ),
    'ignores a whole fleet': { at: '35m', series: { [UP]: '1x35', [UNAVAILABLE]: '0x35' } },
    'needs no kube-state-metrics': quiet('35m', UP, '1x35'),
  },
  QuietnodeOperatorDown: {
    'fires with only a standby': firing(quiet('15m', leader('one'), '0x15'), {}),
    'fires with no operator': firing({ at: '15m', series: {} }, {}),
    'ignores a change of leader': {
      at: '15m',
      series: { [leader('one')]: '1x3 0x12', [leader('two')]: '0x4 1x11' },
    },
  },
};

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
const scanStalled = (reason: string) => `quietnode_scan_stalled{scan="weekly",reason="${reason}"}`;
const DUE = 'quietnode_scan_due_timestamp_seconds{scan="weekly"}';
const TAINTED = 'quietnode_node_unqualified_since_timestamp_seconds{node="a"}';
const verdict = (name: string) =>
  `quietnode_scan_last_test_verdict{node="a",test="wakeup",verdict="${name}"}`;
const LAST_PASS = 'quietnode_node_last_pass_timestamp_seconds{scan="weekly",node="a"}';
const out = (phase: string) =>
  `quietnode_node_out_of_service_since_timestamp_seconds{scan="weekly",node="a",phase="${phase}"}`;
const running = (name: string) => `quietnode_scan_running{node="${name}"}`;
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

const stuck = (phase: string, series: Case['series'] = {}) =>
  firing(
    { at: '70m', series: { [out(phase)]: '300x70', ...series } },
    { ...scan, ...node, phase },
    `The LatencyScan weekly has kept a out of service for 65 minutes, in the phase ${phase}.`,
  );
const daysAgo = (days: number) => `${-days * 86400}x5`;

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
  QuietnodeTestFailed: {
    'fires on a failed test': firing(
      quiet('5m', verdict('Failed'), '0x2 1x3'),
      { ...node, test: 'wakeup' },
      'a failed the wakeup test of its last scan.',
    ),
    'ignores a test that has passed since': {
      at: '5m',
      series: { [verdict('Failed')]: '1x2 0x3', [verdict('Passed')]: '0x2 1x3' },
    },
  },
  QuietnodeNodeOverdue: {
    'fires after two missed weeks': firing(
      quiet('5m', LAST_PASS, daysAgo(16)),
      { ...scan, ...node },
      'a has not passed the LatencyScan weekly for 16 days.',
    ),
    'ignores one missed week': quiet('5m', LAST_PASS, daysAgo(14)),
  },
  QuietnodeNodeStuckOutOfService: {
    'fires on a drain that does not end': stuck('Draining'),
    'fires on a held node, while another is scanned': stuck('Held', { [running('b')]: '1x70' }),
    'fires on a scan that does not begin': stuck('Scanning', { [running('a')]: '0x70' }),
    'ignores a long scan': { at: '70m', series: { [out('Scanning')]: '300x70', [running('a')]: '1x70' } },
    'ignores the moment after one': {
      at: '70m',
      series: { [out('Scanning')]: '300x70', [running('a')]: '1x68 0x2' },
    },
    'ignores a drain within its timeout': quiet('35m', out('Draining'), '300x35'),
    'ignores a node that was given back': quiet('70m', out('Held'), '300x68 stale'),
  },
  QuietnodeScanInconclusive: {
    'fires when it lasts': firing(
      quiet('20m', scanNodes('inconclusive'), '1x20'),
      scan,
      'The LatencyScan weekly was inconclusive on 1 node(s).',
    ),
    'ignores one that was scanned again': quiet('20m', scanNodes('inconclusive'), '1x10 0x10'),
  },
  QuietnodeScanStalled: {
    ...Object.fromEntries(
      ['NoNodesSelected', 'InvalidSpec', 'DrainNotPermitted'].map((reason) => [
        `fires on ${reason}`,
        firing(
          quiet('15m', scanStalled(reason), '1x15'),
          { ...scan, reason },
          `The LatencyScan weekly cannot run: ${reason}.`,
        ),
      ]),
    ),
    'ignores a scan that was corrected': quiet('15m', scanStalled('InvalidSpec'), '1x5 stale'),
    'leaves nodes to the other alerts': {
      at: '15m',
      series: Object.fromEntries(
        ['Failed', 'Inconclusive', 'NodeHeld', 'NodeBusy'].map((reason) => [scanStalled(reason), '1x15']),
      ),
    },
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
    'ignores a long scan': { at: '70m', series: { [TAINTED]: '300x70', [running('a')]: '1x70' } },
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

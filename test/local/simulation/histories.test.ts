import { expect, test } from '@jest/globals';
import { EVENTS } from '../../support/simulation/events.ts';
import { breachesOf, historyOf, search, shrink } from '../../support/simulation/histories.ts';

const FIRST_SEED = Number(process.env.QUIETNODE_SEED ?? 1);
const BATCH = 50;

test.each([0, 1, 2, 3, 4, 5].map((batch) => FIRST_SEED + BATCH * batch))(
  `${BATCH} simulated histories from seed %d keep the invariants`,
  async (seed) => {
    const [first] = await search(seed, BATCH);
    expect(first && (await shrink(first.seed, first.kind))).toBeUndefined();
  },
  600_000,
);

test('the histories have every kind of event', () => {
  const lines = Array.from({ length: BATCH }, (_, at) => historyOf(1 + at)).flat();
  expect(new Set(lines.map((line) => line.split(' ')[0]))).toEqual(new Set(Object.keys(EVENTS)));
});

// Each once broke an invariant. The seed decides how long calls take, and which of them fail.
test.each<[string, number, string]>([
  [
    'a node that dies as it is verified loses the scanning taint',
    5,
    'join n1 plain; profile p settings=deadly verify=check; scan check',
  ],
  [
    'a verified rollout goes on after a restore',
    24,
    'start operator; scan check busy=Wait; profile p settings=b; wait 100; profile p verify=check; join n4 plain; restore scans states profiles runs programs',
  ],
  [
    'settings that an agent keeps outlast an edit that fails',
    87,
    'join n1 plain; start operator; scan check busy=Wait; scan gate; profile p; wait 200; profile p verify=check; restore scans programs nodes profiles runs states; wait 100; profile p settings=unknown',
  ],
  [
    'a gate is stalled by a failed profile that is then made invalid',
    319,
    'start operator; scan gate gate=newcomers; profile p settings=unknown verify=none; join n3 tainted; wait 1; profile p settings=invalid',
  ],
  [
    'a node whose last good settings hang it is told how to get a correction',
    10085,
    'join n1 plain; start operator; scan check busy=Drain; profile p settings=deadly; wait 6; profile p verify=check; profile p settings=b soak=60',
  ],
  [
    'so is one that hung before a restore',
    10382,
    'join n1 plain; restore programs scans states profiles nodes runs; profile p settings=deadly limit=50%; wait 0.02; profile p verify=check; restore scans states runs programs profiles nodes',
  ],
  [
    'a node that took a pod before it got the taint waits for a slot',
    859,
    'join n1 plain; start operator; scan gate gate=afterReboot; profile p soak=60; wait 0.02; join n3 plain; pod n3',
  ],
  [
    'a node that soaks after a rollback is not changed while a dead one has the only slot',
    317,
    'join n1 plain; join n2 plain; start operator; pod n2 web; pod n2 web; scan check busy=Drain; profile p verify=check; wait 200; profile p settings=c; wait 1; hang n2; wait 15; wait 1; profile p settings=invalid; wait 100; profile p settings=b soak=60',
  ],
  [
    'nor is one that soaks after a restore',
    2490,
    'join n1 plain; join n2 plain; start operator; profile p soak=60; hang n2; wait 100; restore nodes states scans runs programs profiles; profile p settings=noisy',
  ],
  [
    'a silent node does not take the slot of one that is down',
    54184,
    'join n1 plain; join n2 plain; start operator; profile p limit=50%; wait 200; hang n2; stop n1; restore nodes states programs scans profiles runs',
  ],
  [
    'nor does it where the Nodes outlast the restore',
    9680,
    'join n1 plain; start operator; join n3 plain; wait 1; profile p; wait 100; profile p paused=no; hang n3; stop n1; restore scans runs states profiles programs',
  ],
  [
    'a node that joins as a profile is deleted may lose it again',
    51987,
    'start operator; profile p limit=2; wait 200; stale profiles 30; delete profiles p; join n4 tainted',
  ],
  [
    'an agent that restarts goes on keeping the settings of a state that was lost',
    18555,
    'join n2 plain; start operator; scan gate gate=newcomers; profile p verify=none; wait 1; restore scans nodes programs states runs profiles; restart n2',
  ],
  [
    'settings that a failed edit left in force outlast a restore and another edit',
    47309,
    'join n1 plain; start operator; profile p soak=none; wait 1; profile p settings=unknown; scan check suspend=no; restore programs nodes scans states runs profiles; wait 100; restore runs profiles scans states programs; profile p mode=Monitor',
  ],
  [
    'so do those that the operator never saw applied',
    34123,
    'join n1 plain; join n2 plain; start operator; scan check busy=Wait; wait 2; scan gate gate=newcomers; profile p soak=60; wait 1; delete profiles p; wait 1; profile p; wait 0.005; profile q settings=b limit=1; wait 0.02; profile p settings=unknown; wait 100; restore profiles states scans programs runs; profile p mode=Monitor',
  ],
  [
    'a node that lost its report does not take the slot of one that was changed after it',
    43783,
    'join n1 plain; join n2 plain; start operator; stop n2; profile p settings=deadly; wait 6; delete states n1; wait 15; profile p settings=a',
  ],
  [
    'a gate is stalled by a dead node that had settings to give up',
    41134,
    'join n1 plain; start operator; scan gate gate=newcomers; profile p soak=none; wait 1; profile p settings=invalid limit=50%; restore scans profiles runs programs nodes states; hang n1',
  ],
  [
    'a new leader lists the waiting nodes as the old one did',
    89740,
    'join n1 plain; join n2 plain; start operator; scan check busy=Drain; scan gate gate=newcomers; profile p verify=check; wait 200; join n3 plain; profile p settings=deadly soak=none; wait 100; restore profiles scans states programs nodes runs',
  ],
  [
    'settings may run out just as their state comes back',
    2,
    'join n1 plain; join n2 plain; start operator; join n3 plain; scan check busy=Wait; wait 2; scan gate gate=newcomers; profile p soak=60; wait 200; stop operator; delete states n1; wait 15',
  ],
  [
    'also where the operator was late to see it go',
    2,
    'join n2 plain; profile p soak=none; restore programs scans states profiles runs; stale states 30; wait 15; delete states n2',
  ],
  [
    'deleting a state that is gone gives its settings no more time',
    34092,
    'join n2 plain; start operator; profile p limit=1; wait 1; stop operator; delete states n2; wait 6; delete states n2; wait 6; wait 6',
  ],
  [
    'a deleted Node may lose the settings that a stale operator gave back',
    72789,
    'join n1 plain; start operator; profile p; stale states 30; wait 0.02; stale nodes 30; delete nodes n1',
  ],
  [
    'a node whose answer is on its way may be changed again',
    11,
    'join n1 plain; join n2 plain; start operator; join n3 plain; scan check busy=Allow; wait 2; scan gate gate=afterReboot; profile p verify=none; wait 6; profile p settings=b limit=2; wait 0.005; profile p settings=c limit=50%',
  ],
  [
    'a failure outlasts a suspend in mid-scan',
    17,
    'start operator; scan gate; join n4 tainted; await 30; firmware it rare; wait 3; scan gate suspend=yes',
  ],
  [
    'a failure outlasts an invalid edit in mid-scan',
    29,
    'start operator; scan gate gate=afterReboot busy=Drain; join n4 tainted; wait 1; firmware it rare; wait 3; scan gate schedule=bad',
  ],
  [
    'a failure outlasts a label flap in mid-scan',
    58,
    'start operator; scan gate gate=afterReboot; profile p soak=60; join n4 tainted; await 30; firmware it rare; wait 3; label it none; wait 8; label it rt',
  ],
  [
    'a failure outlasts an agent that restarts during an outage',
    1,
    'start operator; scan gate; join n4 tainted; await 30; firmware it rare; wait 1; outage 30; wait 10; restart it',
  ],
  [
    'a node that fails and loses its label is held',
    91,
    'join n1 plain; start operator; scan check2 suspend=no width=100ms failure=Hold; firmware it rare; wait 3; label it none',
  ],
  [
    'so is one that fails while the operator is stopped, and whose scan is made invalid',
    1,
    'join n1 plain; start operator; scan check suspend=no failure=Hold; await 30; firmware it rare; stop operator; wait 10; scan check schedule=bad; start operator',
  ],
  [
    'a node passes both of its gates again after a reboot',
    1,
    'start operator; scan gate; scan gate2 taint=shared; wait 2; join n4 tainted; await 30; firmware it rare; wait 25; boot it',
  ],
  [
    'a node passes both of its gates again after a change of settings',
    37,
    'join n1 plain; start operator; join n3 plain; scan check busy=Allow; scan gate gate=afterReboot busy=Drain; scan gate2 taint=own gate=newcomers; profile p; wait 300; delete nodes n3; join n3 plain; scan gate suspend=yes',
  ],
  [
    'a node that joins while its profile is invalid waits',
    20,
    'scan gate gate=afterReboot busy=Drain; profile q settings=invalid; join n4 tainted',
  ],
  [
    'no scan passes whose registers change under it',
    11,
    'join n1 plain; start operator; scan check busy=Allow; profile p settings=c verify=check; await 30; profile q settings=c',
  ],
  [
    'no pass counts beside a pod that lands when the taints are cleared',
    46,
    'join n1 plain; start operator; scan check busy=Wait; profile p settings=c verify=check; await 30; untaint it; pod it bare',
  ],
  [
    'nor beside one that comes back a moment after it has gone',
    136,
    'join n2 plain; pod n2 returning; scan check busy=Drain; profile p verify=check',
  ],
  [
    'a rejection outlasts a restore that brings its state last',
    470,
    'join n1 plain; start operator; profile p verify=check; scan check suspend=no width=200ms; firmware it rare; wait 15; restore scans runs profiles programs states',
  ],
  [
    'settings outlast a restore whose kinds come minutes apart',
    72,
    'join n1 plain; join n2 plain; start operator; scan gate gate=newcomers; profile p verify=none; wait 300; profile p settings=unknown; restore scans 120 runs 120 programs nodes states profiles',
  ],
  [
    'a default rollout loses one node to settings that hang it at once',
    30,
    'join n1 plain; join n2 plain; profile p settings=deadly',
  ],
  ['or after 20 s', 30, 'join n1 plain; join n2 plain; profile p settings=overheating'],
  [
    'nothing is evicted for a scan that the machine cannot run',
    452,
    'join n2 plain; pod n2 web; scan check busy=Drain; scan check cpus=missing; scan check suspend=no',
  ],
  [
    'a budget that refuses gets a cordon, and other pods stay until it opens',
    44,
    'join n1 plain; join n2 plain; pod n2 web; pod n2 batch; scan check busy=Drain; scan check suspend=no; budget cordon',
  ],
  [
    'a round with Hold leaves out a gated node',
    22,
    'scan gate gate=newcomers; wait 300; profile p settings=c verify=check; join n4 plain; scan check2 suspend=no width=100ms failure=Hold',
  ],
  [
    'a gate scans a node that a round holds',
    553,
    'join n2 plain; start operator; scan gate gate=afterReboot busy=Drain; wait 300; boot n2; wait 6; scan check suspend=no width=100ms failure=Hold; firmware it rare; scan gate schedule=bad; wait 8; scan gate schedule=none',
  ],
  [
    'a finished scan that is made invalid and corrected shows its verdict again',
    1,
    'join n1 plain; start operator; scan check suspend=no; wait 20; scan check schedule=bad; wait 1; scan check schedule=none',
  ],
  [
    'a changed node is verified, or its profile stalls, when a held node takes the last slot',
    1250,
    'join n1 plain; join n2 plain; start operator; profile p settings=b verify=check; scan check suspend=no width=100ms failure=Hold; await 30; firmware it rare',
  ],
  [
    'a round stalls on a node that is reserved for a verification whose scan is invalid',
    1,
    'join n1 plain; start operator; scan check busy=Drain; profile p settings=b verify=check; wait 1; scan check2 suspend=no; scan check schedule=bad',
  ],
  [
    'a round stalls on a changed node that a pod keeps from its verification',
    14182,
    'join n1 plain; join n2 plain; start operator; scan check busy=Wait; profile p verify=check; wait 1; untaint it; pod it web; scan check suspend=no width=200ms failure=Hold',
  ],
  [
    'a node whose state was put back does not take the slot of one that soaks',
    3889,
    'join n1 plain; start operator; profile p verify=none; wait 300; stop n1; join n3 plain; delete states n1; wait 3; profile p settings=b',
  ],
  [
    'nor does one that has rebooted',
    11842,
    'join n1 plain; join n2 plain; start operator; profile p; wait 100; wait 15; wait 10; profile p settings=overheating; wait 1; outage 400; boot it; profile p settings=deadly',
  ],
  [
    'a pod whose dry run met an error does not go before a budgeted one',
    12882,
    'join n1 plain; join n2 plain; start operator; pod n1; pod n2 web; pod n2 returning; scan check busy=Drain suspend=no failure=Hold schedule=often; scan gate gate=afterReboot; profile p soak=none; wait 1; restore programs profiles runs 120 scans 120 states; budget cordon; writes refused 30',
  ],
  [
    "a node counts as serving as soon as a person has lifted its gate's taint",
    17547,
    'join n1 plain; start operator; scan gate gate=newcomers; profile p limit=1; wait 300; join n4 plain; wait 1; profile p settings=c; untaint it',
  ],
  [
    'a second gate knows that the first found a newcomer open',
    27858,
    'join n1 plain; join n2 plain; start operator; join n3 plain; scan check busy=Allow; wait 2; scan gate gate=afterReboot busy=Drain; profile p; wait 300; scan gate2 pool=rt; wait 0.005; join n4 plain; pod n4 scratch',
  ],
  [
    'a restored state that is put back goes on waiting for its profile',
    40401,
    'start operator; profile p limit=1; join n3 tainted; stale profiles 100; wait 15; restore programs profiles states scans runs; delete states n3',
  ],
  [
    'a round stalls when a held node waits for the slot of one that is stuck',
    60477,
    'join n1 plain; join n2 plain; scan check busy=Drain suspend=no failure=Hold schedule=often; scan gate gate=newcomers; profile p verify=check; wait 300; join n3 tainted; restore profiles 120 runs states 120 programs scans; firmware n2 rare; wait 100; restore states scans runs profiles programs; stop n3; wait 100',
  ],
  [
    'a gated Node that is restored without its taint may be serving',
    56990,
    'join n1 plain; join n2 plain; start operator; wait 2; scan gate gate=newcomers; profile p pool=other; join n3 tainted; await 30; untaint it; pod it web; restore nodes programs 20 profiles runs scans states; profile p pool=rt; label it none; wait 8; label it rt',
  ],
])('%s', async (_, seed, history) => {
  expect([...(await breachesOf(seed, [history]))]).toEqual([]);
});

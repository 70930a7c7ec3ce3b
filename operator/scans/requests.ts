// The runs that a scan ought to have now: for its round, for qualification, and for the profiles that verify with it.
import type { LatencyScanSpec, Round } from '../../crds/latency-scan.ts';
import { selects } from '../../crds/selector.ts';
import { ownReservation } from '../nodes/clearing.ts';
import type { FleetView } from '../fleet/caches.ts';
import type { NodeObject, ScanObject } from '../fleet/objects.ts';
import { entryFor } from '../fleet/gate-record.ts';
import { qualificationRequest } from '../gates/request.ts';
import { type Hold, type Request, retryCommand, roundRunName, runName } from '../fleet/runs.ts';
import type { VerificationNeeds } from '../rollouts/verifications.ts';
import { hasRounds } from './rounds.ts';

export const SUSPENDED = { reason: 'Suspended', message: 'the scan is suspended' };

export interface ScanInput {
  fleet: FleetView;
  scan: ScanObject;
  spec: LatencyScanSpec;
  round: Round | undefined;
  /** Of the profiles that verify with this scan. */
  verifications: VerificationNeeds[];
  agentTimeoutMs: number;
}

export function selectedNodes(fleet: FleetView, spec: LatencyScanSpec): NodeObject[] {
  const nodes = [...fleet.nodes.values()].filter(({ metadata }) =>
    selects(spec.nodeSelector, metadata.labels),
  );
  return nodes.sort((a, b) => (a.metadata.name < b.metadata.name ? -1 : 1));
}

/** A scan is planned many times over, and hashing each node's run name anew would be most of that work. */
const lastNames = new WeakMap<NodeObject, Map<string, { version: string; name: string }>>();

function remembered(node: NodeObject, key: string, version: string, make: () => string): string {
  const names = lastNames.get(node) ?? new Map<string, { version: string; name: string }>();
  const known = names.get(key);
  if (known?.version === version) return known.name;
  const name = make();
  lastNames.set(node, names.set(key, { version, name }));
  return name;
}

const versionOf = (object: Pick<ScanObject, 'metadata'> | undefined): string =>
  `${object?.metadata.uid ?? ''}/${object?.metadata.generation ?? 0}`;

/** A node that is only to be cleared has a run only if its drain was given up. An edit of either object tries again. */
function failedDrain(fleet: FleetView, run: string): Hold | undefined {
  const reason = fleet.runs.get(run)?.spec.abandoned;
  if (reason === undefined) return undefined;
  return { reason: 'DrainFailed', message: `${reason} To try again: ${retryCommand(run)}`, stallsAt: 0 };
}

/** The nodes that a profile would change next. No more of them stay reserved than it has places for. */
function clearings({ fleet, scan }: ScanInput, needs: VerificationNeeds): Request[] {
  const { profile, gated, candidates, places } = needs;
  const key = `${scan.metadata.name}/${profile}`;
  const version = versionOf(scan) + versionOf(fleet.tunings.get(profile));
  const toRequests = (names: Iterable<string>): Request[] =>
    [...names].flatMap((name): Request[] => {
      const node = fleet.nodes.get(name);
      if (!node) return [];
      const run = remembered(node, key, version, () => runName(scan, node, ['clearing', version]));
      return [
        { node, run, trigger: 'Verification', profile, clearOnly: true, hold: failedDrain(fleet, run) },
      ];
    });
  const inService = toRequests(candidates).map((request) => ({ ...request, takesTurn: true }));
  const reserved = inService.filter((request) =>
    ownReservation({ scan: scan.metadata.name, request, node: request.node }),
  );
  return [...toRequests(gated), ...(reserved.length < places ? inService : reserved.slice(0, places))];
}

/** A changed node is verified whether or not the scan's own selector matches it. */
function verifications(input: ScanInput): Request[] {
  return input.verifications.flatMap((needs) => [
    ...needs.underWay.flatMap(({ node: name, run }): Request[] => {
      const node = input.fleet.nodes.get(name);
      return node && run ? [{ node, run, trigger: 'Verification', profile: needs.profile }] : [];
    }),
    ...(input.spec.busyNodes === 'Allow' ? [] : clearings(input, needs)),
  ]);
}

function unselectedHold(node: NodeObject, taint: string): Hold {
  const message = `it has not passed, and nodeSelector no longer matches it; label it again, or let it in with: kubectl taint node ${node.metadata.name} ${taint}-`;
  return { reason: 'NodeNotSelected', message, stallsAt: 0 };
}

function qualifications({ fleet, scan, spec, agentTimeoutMs }: ScanInput): Request[] {
  if (!spec.qualification) return [];
  const requests = [...fleet.nodes.values()].flatMap((node): Request[] => {
    const entry = entryFor(node, scan);
    if (!entry?.holding) return [];
    const request = qualificationRequest(fleet, scan, node, entry);
    if (entry.unattended)
      return [{ ...request, run: entry.run ?? request.run, hold: unselectedHold(node, entry.taint) }];
    if (request.hold?.reason !== 'AwaitingAgent') return [request];
    // A node that has just joined or booted needs some minutes for its agent's pod.
    return [
      { ...request, hold: { ...request.hold, stallsAt: Date.parse(entry.since) + 5 * agentTimeoutMs } },
    ];
  });
  return requests.sort((a, b) => (a.node.metadata.name < b.node.metadata.name ? -1 : 1));
}

/** A node that the scan's own gate holds is scanned for that, and joins the round once it is let in. */
function roundMembers({ scan, spec, round }: ScanInput, nodes: NodeObject[]): Request[] {
  if (!round || round.finishedAt || !hasRounds(spec)) return [];
  const trigger = spec.schedule === undefined ? 'Once' : 'Schedule';
  const version = versionOf(scan) + round.startedAt;
  return nodes
    .filter((node) => !(spec.qualification && entryFor(node, scan)?.holding))
    .map((node) => {
      const run = remembered(node, scan.metadata.name, version, () => roundRunName(scan, node, round));
      return { node, run, trigger, round: round.number };
    });
}

/** The most urgent first: a rollout or a new node waits for them. */
export function requestsOf(input: ScanInput, nodes: NodeObject[]): Request[] {
  const own = [...qualifications(input), ...roundMembers(input, nodes)];
  return [
    ...verifications(input),
    ...(input.spec.suspend ? own.map((request) => ({ ...request, hold: SUSPENDED })) : own),
  ];
}

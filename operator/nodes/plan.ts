// Who may take which node out of service, under the rules of one scan.
import { soonest } from '../../common/lists.ts';
import { firstFew } from '../../common/wording.ts';
import { agentPresence } from '../fleet/agent-presence.ts';
import type { Moment } from '../fleet/caches.ts';
import type { Wait } from '../fleet/conditions.ts';
import { isGated } from '../fleet/gate-record.ts';
import { liveSpec, type NodeObject } from '../fleet/objects.ts';
import { outcomeOf, profileServed, purposeOf, retryCommand } from '../fleet/runs.ts';
import { nextReservation } from './holds.ts';
import type { Check } from './pod-checks.ts';
import { probeOf } from './probe.ts';
import type { Budget, NodeRequest } from './requests.ts';
import { ownReservation, releaseCommand, type Reservation, reservationOf } from './reservation.ts';

export interface NodesInput extends Moment {
  /** The scan's name. It need not exist. */
  scan: string;
  /** Its `maxConcurrentNodes`. */
  limit: number;
  /** The most urgent first. */
  requests: NodeRequest[];
  lastCheck: (node: string, scan: string) => Check | undefined;
}

export interface NodesPlan {
  /** Each node that the scan has reserved, and what it is to have next. */
  reserved: { node: NodeObject; next: Reservation | undefined }[];
  /** The requests that have their slots, and whose next step is due. */
  granted: NodeRequest[];
  /** Those that cannot go on until a person acts. */
  blocked: Map<NodeRequest, Wait>;
  /** When time alone will change this plan. */
  recheckAt: number;
}

const nameOf = ({ node }: { node: NodeObject }): string => node.metadata.name;

/** The nodes that use each budget's slots. */
class Slots {
  readonly #users = new Map<Budget, Set<string>>();

  usersOf(budget: Budget): Set<string> {
    const users = this.#users.get(budget) ?? new Set();
    this.#users.set(budget, users);
    return users;
  }

  /** Gives the node a slot of every budget or, if one has none left, of none. */
  take(node: string, budgets: Budget[]): boolean {
    if (budgets.some((one) => !this.usersOf(one).has(node) && this.usersOf(one).size >= one.slots))
      return false;
    for (const budget of budgets) this.usersOf(budget).add(node);
    return true;
  }
}

/** A node stays reserved while a run is under way there, and for a request as long as its own budget has room. */
function planReservations(input: NodesInput, slots: Slots): NodesPlan['reserved'] {
  const { fleet, scan } = input;
  const wanted = new Set<string>();
  for (const request of input.requests) {
    const { wait, run, change, budget } = request;
    const isOpen = change === 'made' || (!wait && !outcomeOf(fleet.runs.get(run)));
    if (ownReservation(scan, request) && isOpen && slots.take(nameOf(request), budget ? [budget] : []))
      wanted.add(nameOf(request));
  }
  return [...fleet.nodes.values()].flatMap((node) => {
    const held = reservationOf(node);
    if (held?.scan !== scan) return [];
    const isInUse = fleet.runs
      .on(node.metadata.name)
      .some((run) => run.spec.scanName === scan && purposeOf(run.spec) === held.purpose && !outcomeOf(run));
    return { node, next: nextReservation(input, node, held, isInUse || wanted.has(node.metadata.name)) };
  });
}

/** From when the agent of a node that is reserved for a profile's change counts as silent. */
function silentAt({ fleet, agentTimeoutMs }: NodesInput, node: NodeObject): number {
  const isForProfile = profileServed(reservationOf(node)?.purpose ?? '') !== undefined;
  return isForProfile ? agentPresence(fleet, node).askedAt + agentTimeoutMs : Infinity;
}

function whyUnverified(input: NodesInput, node: NodeObject, scan: string): string | undefined {
  if (input.fleet.scans.get(scan)?.spec.problem) return `the scan ${scan} is invalid; correct it`;
  if (input.now >= silentAt(input, node)) return "its agent does not answer; check the agent's pod there";
  const wait = input.lastCheck(node.metadata.name, scan)?.wait;
  return wait?.stallsAt === undefined ? undefined : wait.message;
}

/** Why the node stays out of service until a person acts, if it does. */
function whyStuck(input: NodesInput, node: NodeObject, held = reservationOf(node)): Wait | undefined {
  const { name } = node.metadata;
  if (held?.phase === 'Held') {
    const message = `${name} failed the scan ${held.scan} and is held; fix it, and release it with: ${releaseCommand(name)}`;
    return { reason: 'NodeHeld', message, stallsAt: 0 };
  }
  const cause = held && profileServed(held.purpose) && whyUnverified(input, node, held.scan);
  if (!cause) return undefined;
  return {
    reason: 'NodeStuck',
    message: `${name} is reserved for ${held.purpose}, and ${cause}`,
    stallsAt: 0,
  };
}

interface ScanBudget extends Budget {
  /** Set if all its slots are used by nodes that are stuck. */
  full?: Wait;
}

/**
 * `maxConcurrentNodes` limits both the nodes being drained or scanned, and those kept from their work. A held node
 * counts only for the second, and a gated one, which has no work to lose, only for the first.
 */
function scanBudgets(input: NodesInput, reserved: NodesPlan['reserved'], slots: Slots): ScanBudget[] {
  const { fleet, scan, limit } = input;
  const drains = liveSpec(fleet.scans.get(scan))?.busyNodes === 'Drain';
  // An empty node that waits for its profile costs the scan nothing, unless the scan takes nodes from their work.
  const out = reserved.filter(({ next }) => next && (next.phase !== 'Empty' || drains));
  const running = [...fleet.runs.values()].flatMap((run) => {
    const node = run.spec.scanName === scan && !outcomeOf(run) && fleet.nodes.get(run.spec.nodeName);
    return node ? { node, next: undefined } : [];
  });
  const groups = [
    [...running, ...out.filter(({ next }) => next?.phase !== 'Held')],
    [...running, ...out].filter(({ node }) => !isGated(node)),
  ];
  return groups.map((users) => {
    const stuck = users.filter(({ node, next }) => next && whyStuck(input, node, next));
    const names = stuck.map(nameOf).sort();
    const first = stuck.length >= limit ? stuck.find((one) => nameOf(one) === names[0]) : undefined;
    const why = first && whyStuck(input, first.node, first.next);
    const message = `maxConcurrentNodes is used up by ${firstFew(names, 3)}. ${why?.message ?? ''}`;
    const budget = { slots: limit, full: why && { ...why, message } };
    for (const user of users) slots.usersOf(budget).add(nameOf(user));
    return budget;
  });
}

/** A node is reserved for one purpose at a time. Its gate may scan a held node, or neither could ever let it go. */
function isFree(scan: string, request: NodeRequest): boolean {
  const held = reservationOf(request.node);
  if (!held || ownReservation(scan, request)) return true;
  return held.phase === 'Held' && request.purpose === 'qualification';
}

/** `lacked` are the budgets of which it has no slot yet. */
function whyBlocked(input: NodesInput, request: NodeRequest, lacked: ScanBudget[]): Wait | undefined {
  const run = input.fleet.runs.get(request.run);
  if (run && request.change === 'next') {
    const message = `${run.spec.abandoned ?? ''} To try again: ${retryCommand(request.run)}`;
    return { reason: 'DrainFailed', message, stallsAt: 0 };
  }
  if (run) return undefined;
  const own = isFree(input.scan, request) ? undefined : whyStuck(input, request.node);
  return own ?? lacked.find(({ full }) => full)?.full;
}

export function planNodes(input: NodesInput): NodesPlan {
  const { fleet, scan, lastCheck, now } = input;
  const slots = new Slots();
  const reserved = planReservations(input, slots);
  const both = scanBudgets(input, reserved, slots);
  // A node that is gated or reserved is out of service already.
  const budgetsOf = (request: NodeRequest): ScanBudget[] =>
    isGated(request.node) || ownReservation(scan, request) ? both.slice(0, 1) : both;
  const [blocked, waiting] = [new Map<NodeRequest, Wait>(), [] as NodeRequest[]];
  for (const request of input.requests.filter(({ run }) => run !== '')) {
    const lacked = budgetsOf(request).filter((budget) => !slots.usersOf(budget).has(nameOf(request)));
    const why = whyBlocked(input, request, lacked);
    const isDone = request.change === 'next' && ownReservation(scan, request)?.phase === 'Empty';
    if (why) blocked.set(request, why);
    else if (!isDone && !request.wait && !fleet.runs.get(request.run)) waiting.push(request);
  }
  const dueAt = (request: NodeRequest): number | undefined => {
    const check = lastCheck(nameOf(request), scan);
    return check?.wait && check.recheckAt;
  };
  // Nodes not checked yet go before those that were busy, or a few busy ones would take every slot.
  const inOrder = [
    ...waiting.filter((request) => dueAt(request) === undefined),
    ...waiting.filter((request) => (dueAt(request) ?? Infinity) <= now),
  ];
  const chosen = new Map<string, NodeRequest>();
  for (const request of inOrder) {
    const name = nameOf(request);
    // A node is in one run at a time.
    if (chosen.has(name) || !isFree(scan, request) || !fleet.runs.on(name).every(outcomeOf)) continue;
    if (slots.take(name, budgetsOf(request).concat(request.budget ?? []))) chosen.set(name, request);
  }
  // A node whose agent is being asked keeps its slot, and has nothing to do meanwhile.
  const answerDue = ({ node }: NodeRequest): number | undefined => probeOf(input, node).silentAt;
  const times = [
    ...waiting.map(dueAt),
    ...[...chosen.values()].map(answerDue),
    ...reserved.map(({ node }) => silentAt(input, node)),
  ];
  const granted = [...chosen.values()].filter((request) => answerDue(request) === undefined);
  return { reserved, granted, blocked, recheckAt: soonest(times, now) };
}

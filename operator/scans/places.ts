// Which waiting nodes get their turn, within `maxConcurrentNodes` and the places of the profiles that verify.
import type { Busy } from '../nodes/busy.ts';
import { ownReservation } from '../nodes/clearing.ts';
import { type Reservation, reservationOf } from '../nodes/reservation.ts';
import type { ReservedNode } from '../nodes/upkeep.ts';
import type { RunObject } from '../fleet/objects.ts';
import { outcomeOf, type Request } from '../fleet/runs.ts';
import type { ScanInput } from './requests.ts';
import { windowEnd } from './rounds.ts';

export interface PlanInput extends ScanInput {
  lastBusy: (node: string) => Busy | undefined;
  /** Whether the API server lets the operator evict pods. */
  mayEvict: boolean;
  now: number;
}

export interface Places {
  limit: number;
  unfinished: RunObject[];
  reserved: ReservedNode[];
}

const nameOf = ({ node }: Pick<Request, 'node'>): string => node.metadata.name;

export function busyOf({ spec, lastBusy }: PlanInput, request: Request): Busy | undefined {
  return spec.busyNodes === 'Allow' ? undefined : lastBusy(nameOf(request));
}

export const reservationFor = ({ scan }: ScanInput, request: Request): ReturnType<typeof ownReservation> =>
  ownReservation({ scan: scan.metadata.name, request, node: request.node });

/** An empty node that waits for its profile costs the scan nothing, unless the scan takes nodes from their work. */
export function takesPlace({ spec }: ScanInput, held: Reservation | undefined): boolean {
  return held !== undefined && (held.phase !== 'Empty' || spec.busyNodes === 'Drain');
}

/** Whether the round's window closed before this node had begun. */
export function isLeftOver(input: PlanInput, request: Request): boolean {
  if (request.round === undefined || input.now < windowEnd(input.spec, input.round)) return false;
  const phase = reservationFor(input, request)?.phase;
  return !input.fleet.runs.get(request.run) && (phase === undefined || phase === 'Held');
}

/** A node is in one run at a time, and reserved for one purpose at a time. */
function isAvailable(input: PlanInput, request: Request, running: Set<string>): boolean {
  if (running.has(nameOf(request))) return false;
  return !reservationOf(request.node) || reservationFor(input, request) !== undefined;
}

/** Nodes not checked yet go before those that were busy, or a few busy ones would take every turn. */
function inOrder(input: PlanInput, waiting: Request[]): Request[] {
  const running = new Set(
    [...input.fleet.runs.values()].filter((run) => !outcomeOf(run)).map(({ spec }) => spec.nodeName),
  );
  const available = waiting.filter((request) => isAvailable(input, request, running));
  return [
    ...available.filter((request) => !busyOf(input, request)),
    ...available.filter((request) => (busyOf(input, request)?.recheckAt ?? Infinity) <= input.now),
  ];
}

/** For each profile, how many more of its nodes in service may be reserved. */
function freeTurns(input: PlanInput, requests: Request[]): Map<string | undefined, number> {
  const taken = requests.filter((request) => request.takesTurn && reservationFor(input, request));
  return new Map(
    input.verifications.map(({ profile, places }) => [
      profile,
      places - taken.filter((request) => request.profile === profile).length,
    ]),
  );
}

export function chooseNodes(
  input: PlanInput,
  requests: Request[],
  waiting: Request[],
  places: Places,
): Request[] {
  const clearing = places.reserved.filter(({ next }) => takesPlace(input, next));
  const active = new Set([...places.unfinished.map(({ spec }) => spec.nodeName), ...clearing.map(nameOf)]);
  const turns = freeTurns(input, requests);
  const chosen = new Map<string, Request>();
  for (const request of inOrder(input, waiting)) {
    const name = nameOf(request);
    if (chosen.has(name) || !(active.has(name) || active.size < places.limit)) continue;
    if (request.takesTurn && !reservationFor(input, request)) {
      const left = turns.get(request.profile) ?? 0;
      if (left <= 0) continue;
      turns.set(request.profile, left - 1);
    }
    active.add(name);
    chosen.set(name, request);
  }
  return [...chosen.values()];
}

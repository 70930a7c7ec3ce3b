// Tells each agent the name of its run, in an annotation of its node's state. The API server indexes the watches of a
// custom resource by name only: it passes every event to every watch by label, which is N² for a scan of N nodes.
import { ANNOTATION } from '../../crds/names.ts';
import { Queue } from '../../kube/queue.ts';
import type { Context } from '../fleet/context.ts';
import { hasEnded } from '../fleet/runs.ts';

async function announce({ fleet, states }: Context, name: string): Promise<void> {
  // A run from a backup is never begun, and a state made for it would keep out the one that the backup brings.
  const open = fleet.runs
    .on(name)
    .filter((run) => !hasEnded(run) && !run.metadata.deletionTimestamp)
    .filter(({ spec }) => fleet.scans.get(spec.scanName)?.metadata.uid === spec.scanUid)
    .map(({ metadata }) => metadata.name);
  const [node, announced] = [
    fleet.nodes.get(name),
    fleet.states.get(name)?.metadata.annotations?.[ANNOTATION.run],
  ];
  // A finished run's name is left standing, which saves a write.
  if (node && open[0] && !open.includes(announced ?? '')) await states.announce(node, open[0]);
}

export function startAnnouncer(context: Context): Queue {
  const { runs, states } = context.fleet;
  const queue = new Queue(context, {
    name: 'announcements',
    concurrency: 16,
    reconcile: (node) => announce(context, node),
  });
  const add = (node = ''): void => {
    if (!runs.on(node).every(hasEnded)) queue.add(node);
  };
  runs.onChange((_, now, before) => add((now ?? before)?.spec.nodeName));
  states.onChange((node) => add(node));
  for (const { spec } of runs.values()) add(spec.nodeName);
  return queue;
}

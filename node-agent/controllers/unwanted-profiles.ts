// Asks the API server whether profiles are still meant for this node, when no NodeTuningState says so.
import * as z from 'zod';
import { messageOf } from '../../common/errors.ts';
import { type Kind, NODE_TUNING } from '../../crds/names.ts';
import { nodeTuningSpec } from '../../crds/node-tuning.ts';
import { selects } from '../../crds/selector.ts';
import { NODE, pathOf, strings } from '../../kube/objects.ts';
import type { AgentContext } from './context.ts';

const anyObject = z.object({
  metadata: z.object({ labels: strings.default({}), deletionTimestamp: z.string().optional() }),
  spec: z.unknown().optional(),
});

type Answer = z.output<typeof anyObject> | 'gone' | 'unknown';

async function ask({ client, log }: AgentContext, kind: Kind, name: string): Promise<Answer> {
  try {
    const raw = await client.callIfPresent({ method: 'GET', path: pathOf(kind, name) });
    return raw === undefined ? 'gone' : anyObject.parse(raw);
  } catch (error) {
    log.warn(
      { kind: kind.kind, name, error: messageOf(error) },
      'cannot read an object; keeping the settings',
    );
    return 'unknown';
  }
}

function isUnwanted(node: Answer, tuning: Answer): boolean {
  if (node === 'gone' || tuning === 'gone') return true;
  if (tuning === 'unknown') return false;
  if (tuning.metadata.deletionTimestamp !== undefined) return true;
  const spec = nodeTuningSpec.safeParse(tuning.spec).data;
  return node !== 'unknown' && spec !== undefined && !selects(spec.nodeSelector, node.metadata.labels);
}

/** Only a definite answer counts: an error, or a profile that is invalid, names nothing. */
export async function fetchUnwanted(context: AgentContext, names: string[]): Promise<string[]> {
  const [node, ...tunings] = await Promise.all([
    ask(context, NODE, context.node),
    ...names.map((name) => ask(context, NODE_TUNING, name)),
  ]);
  return names.filter((_, index) => isUnwanted(node, tunings[index] ?? 'unknown'));
}

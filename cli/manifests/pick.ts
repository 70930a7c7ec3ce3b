// Which manifests are for this machine. Outside a cluster it has no labels but those of every node and the user's.
import { InputError } from '../../common/errors.ts';
import { clip, firstFew } from '../../common/wording.ts';
import { EVERY_NODE, isEmpty, NEEDS_TERMS, type NodeSelector, selects } from '../../crds/selector.ts';
import { warn } from '../output.ts';
import type { Manifest } from './read.ts';

export interface PickFlags {
  /** Each is KEY=VALUE. */
  labels?: string[];
  ignoreSelectors?: boolean;
}

const OF_EVERY_NODE = Object.entries(EVERY_NODE).map(([key, value]) => `${key}=${value}`);

/** The same text for selectors that differ only in order or form. Empty for one that selects every node. */
function describe({ matchLabels = {}, matchExpressions = [] }: NodeSelector): string {
  const terms = matchExpressions.map(({ key, operator, values = [] }) => {
    const choices = [...new Set(values)].sort();
    if (operator === 'In' && choices.length === 1) return `${key}=${choices.join()}`;
    return `${key} ${operator}${choices.length > 0 ? ` (${choices.join()})` : ''}`;
  });
  const labels = Object.entries(matchLabels).map(([key, value]) => `${key}=${value}`);
  return [...new Set([...labels, ...terms])]
    .filter((term) => !OF_EVERY_NODE.includes(term))
    .sort()
    .join();
}

const nameOf = ({ name, spec }: Manifest): string => `${name} (${clip(describe(spec.nodeSelector), 100)})`;

function parseLabels(pairs: readonly string[]): Record<string, string> {
  const labels = new Map<string, string>();
  for (const pair of pairs) {
    const [, key, value] = /^([\w./-]+)\s*=\s*([\w.-]*)$/.exec(pair.trim()) ?? [];
    if (key === undefined || value === undefined)
      throw new InputError(`--labels: "${clip(pair, 80)}" is not KEY=VALUE; write it like pool=realtime`);
    if ((labels.get(key) ?? value) !== value)
      throw new InputError(`--labels: ${clip(key, 80)} is given twice, and a node has one value; keep one`);
    labels.set(key, value);
  }
  return Object.fromEntries(labels);
}

function pickByLabels(manifests: Manifest[], pairs: readonly string[]): Manifest[] {
  const labels = { ...EVERY_NODE, ...parseLabels(pairs) };
  const isPicked = ({ spec }: Manifest): boolean => selects(spec.nodeSelector, labels);
  const others = manifests.filter((manifest) => !isPicked(manifest)).map(nameOf);
  if (others.length === manifests.length)
    throw new InputError(`--labels: no manifest selects such a node; give the labels of ${firstFew(others)}`);
  if (others.length > 0) warn(`skipped, as --labels does not match: ${firstFew(others)}`);
  return manifests.filter(isPicked);
}

/** Throws where the profiles are for different nodes and the user has not said which are meant. */
export function pickManifests(manifests: Manifest[], { labels, ignoreSelectors }: PickFlags): Manifest[] {
  // Not refused: a label with no value is seen here as it was written, and a machine must still be tuned at its next boot.
  for (const { place } of manifests.filter(({ spec }) => isEmpty(spec.nodeSelector)))
    warn(`${place}: a cluster would refuse this nodeSelector, which ${NEEDS_TERMS}`);
  if (labels) return pickByLabels(manifests, labels);
  if (ignoreSelectors) return manifests;
  const narrow = manifests.filter(({ spec }) => describe(spec.nodeSelector) !== '');
  const profiles = new Map(
    narrow.filter(({ kind }) => kind === 'NodeTuning').map((one) => [describe(one.spec.nodeSelector), one]),
  );
  if (profiles.size > 1)
    throw new InputError(
      `the profiles ${firstFew([...profiles.values()].map(nameOf))} select different nodes; give this machine's labels with --labels KEY=VALUE, name one file, or add --ignore-selectors to apply them all`,
    );
  if (narrow.length > 0) warn('nodeSelector is ignored without --labels');
  return manifests;
}

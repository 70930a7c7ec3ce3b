// Reads and merges kubeconfigs as kubectl does.
import { existsSync } from 'node:fs';
import type { Agent } from 'node:http';
import { delimiter, dirname, resolve } from 'node:path';
import { parse } from 'yaml';
import * as z from 'zod';
import { InputError, messageOf } from '../common/errors.ts';
import { formatPath, parseInput } from '../common/parse.ts';
import { readTextFile } from '../common/text.ts';
import type { Access, Credentials } from './credentials.ts';
import { accessOf, type Cluster, clusterEntry, type User, userEntry } from './kubeconfig-entries.ts';
import { sameJson } from './objects.ts';
import { agentThrough, proxyFor } from './proxy.ts';

const MAX_BYTES = 64 * 2 ** 20;

const text = z.string().nullish();
// Only the entries in use are checked.
const fields = z.looseObject({}).nullish();
const contextFields = z.object({ cluster: text, user: text, namespace: text }).nullish();
const kubeconfig = z.object({
  'current-context': text,
  clusters: z.array(z.object({ name: text, cluster: fields })).nullish(),
  users: z.array(z.object({ name: text, user: fields })).nullish(),
  contexts: z.array(z.object({ name: text, context: contextFields })).nullish(),
});

const PATH_FIELDS = ['certificate-authority', 'client-certificate', 'client-key', 'tokenFile'];

/** A relative path is taken from the folder of the file that holds it. A bare command is looked up in PATH. */
function resolvingIn(folder: string): (key: unknown, value: unknown) => unknown {
  return (key, value) => {
    if (typeof value !== 'string' || value === '') return value;
    const isPath = key === 'command' ? value.includes('/') : PATH_FIELDS.includes(String(key));
    return isPath ? resolve(folder, value) : value;
  };
}

function readFile(file: string): z.output<typeof kubeconfig> {
  const content = readTextFile(file, MAX_BYTES);
  try {
    // Without the lines around an error, which may hold a token.
    const options = { merge: true, uniqueKeys: false, prettyErrors: false };
    return parseInput(kubeconfig, parse(content, resolvingIn(dirname(file)), options) ?? {});
  } catch (error) {
    throw new InputError(
      `${file}: is not a usable kubeconfig (${messageOf(error)}); check it with "kubectl config view"`,
    );
  }
}

interface Choice {
  context: string;
  namespace: string | undefined;
  cluster: Cluster;
  user: User;
}

/** The first file to set the current context, or to define a name, wins. An entry is never merged with another. */
function choose(paths: string, preferred?: string): Choice {
  const configs = paths
    .split(delimiter)
    .filter((file) => existsSync(file))
    .map(readFile);
  if (configs.length === 0) throw new InputError(`${paths}: no such kubeconfig; check KUBECONFIG`);
  const contexts = configs.flatMap((config) => config.contexts ?? []);
  const current = contexts.some(({ name }) => preferred !== undefined && name === preferred)
    ? preferred
    : configs.map((config) => config['current-context']).find(Boolean);
  const context = contexts.find(({ name }) => name === current)?.context;
  if (!current || !context)
    throw new InputError(`${paths}: has no current context; choose one with "kubectl config use-context"`);
  const cluster = configs
    .flatMap(({ clusters }) => clusters ?? [])
    .find(({ name }) => name === context.cluster)?.cluster;
  const user = configs.flatMap(({ users }) => users ?? []).find(({ name }) => name === context.user);
  const lacks = (what: string): InputError =>
    new InputError(
      `${paths}: the context "${current}" names no ${what}; check it with "kubectl config view"`,
    );
  if (!cluster?.server) throw lacks("cluster with a server's URL");
  if (context.user && !user) throw lacks('user that exists');
  const read = <T>(schema: z.ZodType<T>, entry: unknown, what: string): T =>
    parseInput(schema, entry, (path) => `${paths}: context "${current}": ${formatPath([what, ...path])}`);
  return {
    context: current,
    namespace: context.namespace === '' ? undefined : (context.namespace ?? undefined),
    cluster: read(clusterEntry, cluster, 'cluster'),
    user: read(userEntry, user?.user ?? {}, 'user'),
  };
}

/** A file may be caught while it is being rewritten. */
function chooseIfPossible(paths: string, preferred: string): Choice | undefined {
  try {
    return choose(paths, preferred);
  } catch {
    return undefined;
  }
}

/** `paths` is a list of files, as in KUBECONFIG. */
export function loadKubeconfig(paths: string, stop?: AbortSignal): Credentials {
  let choice = choose(paths);
  const { context, namespace, cluster } = choice;
  const server = new URL(cluster.server);
  const proxy = proxyFor(server, cluster['proxy-url'], process.env);
  let agent: Promise<Agent> | undefined;
  // Kept between calls, since it holds what a login plugin gave.
  let access = accessOf(choice.cluster, choice.user, stop);
  return {
    server,
    context,
    namespace,
    proxy,
    async read(): Promise<Access> {
      const fresh = chooseIfPossible(paths, context);
      // A rewritten file may bring a new token, but another server's token must not be sent here.
      if (fresh?.cluster.server === cluster.server && !sameJson(fresh, choice)) {
        choice = fresh;
        access = accessOf(choice.cluster, choice.user, stop);
      }
      return { ...(await access()), ...(proxy && { agent: await (agent ??= agentThrough(proxy, server)) }) };
    },
  };
}

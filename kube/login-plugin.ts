// Runs a kubeconfig's login plugin (exec) as kubectl does.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { isatty } from 'node:tty';
import * as z from 'zod';
import { codeOf, InputError, messageOf } from '../common/errors.ts';
import type { Access } from './credentials.ts';

export const pluginEntry = z.object({
  apiVersion: z.enum(['client.authentication.k8s.io/v1', 'client.authentication.k8s.io/v1beta1']),
  command: z.string().min(1),
  args: z.array(z.string()).nullish(),
  env: z.array(z.object({ name: z.string().min(1), value: z.string().nullish() })).nullish(),
  installHint: z.string().nullish(),
  provideClusterInfo: z.boolean().nullish(),
  interactiveMode: z.enum(['Never', 'IfAvailable', 'Always']).nullish(),
});

type Plugin = z.output<typeof pluginEntry>;

const answer = z.object({
  apiVersion: z.string().optional(),
  status: z
    .object({
      token: z.string().default(''),
      clientCertificateData: z.string().default(''),
      clientKeyData: z.string().default(''),
      expirationTimestamp: z.iso.datetime({ offset: true }).nullish(),
    })
    .refine(({ token, clientCertificateData: cert, clientKeyData: key }) =>
      cert || key ? cert && key : token,
    ),
});

function failure({ command }: Plugin, problem: string): InputError {
  return new InputError(`the kubeconfig's login plugin ${command} ${problem}`);
}

/** Gives what the plugin printed. Its prompts go to our stderr, and it may take as long as the person does. */
async function run(plugin: Plugin, cluster: () => object, signal?: AbortSignal): Promise<string> {
  const { apiVersion, command, args, interactiveMode, installHint } = plugin;
  const interactive = interactiveMode !== 'Never' && isatty(0);
  if (interactiveMode === 'Always' && !interactive)
    throw failure(
      plugin,
      'has interactiveMode Always, but standard input is not a terminal; run this in one',
    );
  const spec = { interactive, cluster: plugin.provideClusterInfo ? cluster() : undefined };
  const env = {
    ...process.env,
    ...Object.fromEntries((plugin.env ?? []).map(({ name, value }) => [name, value ?? ''])),
    KUBERNETES_EXEC_INFO: JSON.stringify({ kind: 'ExecCredential', apiVersion, spec }),
  };
  const child = spawn(command, args ?? [], {
    env,
    signal,
    stdio: [interactive ? 'inherit' : 'ignore', 'pipe', 'inherit'],
  });
  const [output] = await Promise.all([text(child.stdout), once(child, 'close')]).catch((error: unknown) => {
    child.stdout.destroy();
    const remedy = codeOf(error) === 'ENOENT' ? (installHint?.trim() ?? 'install it') : 'check its command';
    throw failure(plugin, `cannot run (${messageOf(error)}); ${remedy}`);
  });
  if (child.exitCode === 0) return output;
  throw failure(
    plugin,
    `failed (${child.signalCode ?? `exit code ${child.exitCode}`}); check that kubectl can log in`,
  );
}

/** No message quotes the output, which may hold a token. */
function accessIn(output: string, plugin: Plugin): Access {
  let parsed: z.output<typeof answer>;
  try {
    parsed = answer.parse(JSON.parse(output));
  } catch {
    throw failure(
      plugin,
      'printed no ExecCredential with a token, or with a certificate and its key; check that kubectl can log in',
    );
  }
  const { apiVersion = plugin.apiVersion, status } = parsed;
  if (apiVersion !== plugin.apiVersion)
    throw failure(plugin, `answered in ${apiVersion}, not ${plugin.apiVersion}; correct exec.apiVersion`);
  return {
    ...(status.token && { headers: { Authorization: `Bearer ${status.token}` } }),
    ...(status.clientKeyData && { cert: status.clientCertificateData, key: status.clientKeyData }),
    expiresAt: status.expirationTimestamp ? Date.parse(status.expirationTimestamp) : undefined,
  };
}

/** Logs in once for all callers, and again only when the credential has expired or the server has refused it. */
export function loginPlugin(
  plugin: Plugin,
  cluster: () => object,
  stop?: AbortSignal,
): () => Promise<Access> {
  let held: Access | undefined;
  let pending: Promise<Access> | undefined;
  async function login(): Promise<Access> {
    const access = accessIn(await run(plugin, cluster, stop), plugin);
    access.onRefused = (): void => {
      if (held === access) held = undefined;
    };
    return (held = access);
  }
  return async () => {
    if (held && Date.now() < (held.expiresAt ?? Infinity)) return held;
    return (pending ??= login().finally(() => (pending = undefined)));
  };
}

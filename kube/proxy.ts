// Which proxy leads to a kubeconfig's server, by kubectl's rules, and the connections through it.
import type { Agent } from 'node:http';
import { BlockList, isIP } from 'node:net';
import { InputError } from '../common/errors.ts';

const LOOPBACK = ['127.0.0.0/8', '::1'];
const TUNNEL_TIMEOUT_MS = 30_000;

export const hostOf = (url: URL): string => url.hostname.replace(/^\[|\]$/g, '');

const family = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4');

function isInRange(host: string, range: string): boolean {
  const [address = '', prefix] = range.split('/');
  const width = isIP(address) === 6 ? 128 : 32;
  if (!/^\d+$/.test(prefix ?? '0') || Number(prefix) > width) return false;
  if (isIP(address) !== isIP(host)) return false;
  const list = new BlockList();
  list.addSubnet(address, Number(prefix ?? width), family(address));
  return list.check(host, family(host));
}

/** An entry of NO_PROXY is "*", a range, an address, a domain, or with a leading dot its subdomains; the last three may have a port. */
function covers(entry: string, host: string, port: string): boolean {
  if (entry === '*') return true;
  const [, bracketed, plain, onlyPort = port] = /^(?:\[(.+)\]|([^:]+)):(\d+)$/.exec(entry) ?? [];
  const name = (bracketed ?? plain ?? entry).replace(/^\*\./, '.');
  if (name === '' || onlyPort !== port) return false;
  if (isIP(host)) return isInRange(host, name);
  return name.startsWith('.') ? host.endsWith(name) : `.${host}`.endsWith(`.${name}`);
}

/** No message quotes the address, which may hold a password. */
function parseProxy(source: string, address: string, server: URL): URL {
  const proxy = URL.canParse(address) ? new URL(address) : undefined;
  if (!proxy?.host || !/^(https?|socks5h?):$/.test(proxy.protocol))
    throw new InputError(`${source}: is not an http, https or socks5 URL; write it like http://HOST:3128`);
  if (proxy.host.startsWith('[') || (proxy.protocol.startsWith('http') && server.host.startsWith('[')))
    throw new InputError(
      `${source}: cannot be used with an IPv6 address; give the proxy and the server by name`,
    );
  return proxy;
}

/** `configured` is the cluster's proxy-url, which holds whatever the environment says. */
export function proxyFor(
  server: URL,
  configured: string | undefined,
  env: NodeJS.ProcessEnv,
): URL | undefined {
  if (configured) return parseProxy("the kubeconfig's proxy-url", configured, server);
  const variable = (name: string): string => [env[name], env[name.toLowerCase()]].find(Boolean) ?? '';
  const [source, usualPort] = server.protocol === 'https:' ? ['HTTPS_PROXY', '443'] : ['HTTP_PROXY', '80'];
  const address = variable(source);
  const host = hostOf(server);
  const isDirect = [...LOOPBACK, ...variable('NO_PROXY').toLowerCase().split(',')].some((entry) =>
    covers(entry.trim(), host, server.port || usualPort),
  );
  if (address === '' || host === 'localhost' || isDirect) return undefined;
  return parseProxy(source, address.includes('://') ? address : `http://${address}`, server);
}

export async function agentThrough(proxy: URL, server: URL): Promise<Agent> {
  if (proxy.protocol.startsWith('socks')) {
    const { SocksProxyAgent } = await import('socks-proxy-agent');
    // With the "h" the proxy looks the server's name up, as it does for kubectl.
    return new SocksProxyAgent(proxy.href.replace(/^socks5:/, 'socks5h:'), { keepAlive: true });
  }
  const { HttpProxyAgent, HttpsProxyAgent } = await import('hpagent');
  const ProxyAgent = server.protocol === 'https:' ? HttpsProxyAgent : HttpProxyAgent;
  return new ProxyAgent({ proxy, keepAlive: true, timeout: TUNNEL_TIMEOUT_MS });
}

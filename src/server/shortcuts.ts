import type { RequestListener } from 'node:http';
import type { Config } from '../config/config.js';
import { networkMatcher } from '../config/networks.js';
import { basePathOf } from '../config/urls.js';
import type { Protocol, Shortcut } from '../web/protocol.js';
import { addressOf } from './request-context.js';

export type Observe = (route: string, seconds: number) => void;

/** Lets the protocols' shortcuts answer first, and hands every other request to `usual`. */
export function withShortcuts(
  { config, protocols }: { config: Config; protocols: readonly Protocol[] },
  shortcuts: ReadonlyMap<string, Shortcut>,
  usual: RequestListener,
  observe?: Observe,
): RequestListener {
  const isTrusted = networkMatcher(config.listen.trustedProxies);
  const byPath = new Map<string, { answer: Shortcut; label: string }>();
  for (const [path, answer] of shortcuts) {
    const label = protocols.map((protocol) => protocol.endpointAt(path)).find(Boolean)?.label ?? path;
    // A proxy may pass the issuer's path on, or strip it.
    for (const base of ['', basePathOf(config.issuer)]) byPath.set(base + path, { answer, label });
  }
  return (request, response) => {
    const started = performance.now();
    const shortcut = request.method === 'GET' ? byPath.get(request.url?.split('?', 1)[0] ?? '') : undefined;
    if (!shortcut) return usual(request, response);
    try {
      const headers = shortcut.answer(request, addressOf(request, isTrusted));
      if (headers) response.writeHead(200, { ...headers, 'Cache-Control': 'no-store', 'Content-Length': 0 });
    } catch {
      // The usual way meets the same fault, and logs it. Here it would end the process.
    }
    if (!response.headersSent) return usual(request, response);
    // A write wakes the proxy, which may take this core. So the other requests that have arrived are read first.
    setImmediate(() => response.end());
    return observe?.(shortcut.label, (performance.now() - started) / 1000);
  };
}

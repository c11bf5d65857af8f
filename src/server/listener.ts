import { once } from 'node:events';
import { createServer, type RequestListener, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer, Server as TlsServer } from 'node:https';
import type { ListenConfig } from '../config/config.js';
import { messageOf } from '../log/log.js';
import { Connections } from './connections.js';
import { MAX_CONNECTIONS, MAX_HEADER_BYTES, REQUEST_TIMEOUT_MS } from './limits.js';

const DRAIN_MS = 20_000;
// How long a connection that has sent no request yet, as browsers open ahead of need, may hold up a drain.
const SILENT_MS = 1000;
// Ends a connection whose caller never reads its answer.
const STALLED_MS = 60_000;

export interface Listener {
  useCertificate(tls: ListenConfig['tls']): void;
  /** Takes no new connection, and lets the requests under way finish. */
  drain(): Promise<void>;
}

export async function listen(
  { host, port, tls }: Pick<ListenConfig, 'host' | 'port' | 'tls'>,
  handle: RequestListener,
): Promise<Listener> {
  const options = {
    maxHeaderSize: MAX_HEADER_BYTES,
    requestTimeout: REQUEST_TIMEOUT_MS,
    headersTimeout: REQUEST_TIMEOUT_MS,
    connectionsCheckingInterval: 5000,
    // Longer than the minute that proxies keep an idle connection, so that they close it first.
    keepAliveTimeout: 65_000,
  };
  const server: Server = tls
    ? createTlsServer({ ...options, ...tls, handshakeTimeout: REQUEST_TIMEOUT_MS })
    : createServer(options);
  server.timeout = STALLED_MS;
  const connections = new Connections(MAX_CONNECTIONS);
  server.on('connection', (socket) => connections.add(socket));
  server.on('request', (request, response: ServerResponse) => {
    connections.serve(request, response);
    if (!server.listening) response.setHeader('Connection', 'close');
    handle(request, response);
  });
  try {
    await once(server.listen({ port, host, backlog: MAX_CONNECTIONS }), 'listening');
  } catch (error) {
    const inUse = error instanceof Error && Reflect.get(error, 'code') === 'EADDRINUSE';
    throw new Error(
      `cannot listen on ${host}:${port}: ${inUse ? 'the port is in use. Choose another' : messageOf(error)}`,
    );
  }
  return {
    useCertificate: (next) => {
      if (next && server instanceof TlsServer) server.setSecureContext(next);
    },
    drain: async () => {
      const started = performance.now();
      const closing = setInterval(() => {
        server.closeIdleConnections();
        if (performance.now() - started > (connections.hasRequests ? DRAIN_MS : SILENT_MS)) connections.closeAll();
      }, 100);
      await new Promise((resolve) => server.close(resolve));
      clearInterval(closing);
    },
  };
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

interface Connection {
  socket: Socket;
  requests: Set<IncomingMessage>;
}

/** A listener's open connections. When they are too many, the one that has kept us waiting longest makes room. */
export class Connections {
  /** The least lately used first. By address and port, as under TLS a request has another socket object. */
  private readonly open = new Map<string, Connection>();

  constructor(private readonly limit: number) {}

  get hasRequests(): boolean {
    return [...this.open.values()].some(({ requests }) => requests.size > 0);
  }

  add(socket: Socket): void {
    if (socket.remoteAddress === undefined || (this.open.size >= this.limit && !this.makeRoom())) {
      socket.destroy();
      return;
    }
    const key = keyOf(socket);
    this.open.set(key, { socket, requests: new Set() });
    socket.once('close', () => this.open.get(key)?.socket === socket && this.open.delete(key));
  }

  serve(request: IncomingMessage, response: ServerResponse): void {
    const key = keyOf(request.socket);
    const connection = this.open.get(key);
    if (!connection) return;
    this.open.delete(key);
    this.open.set(key, connection);
    connection.requests.add(request);
    response.once('close', () => connection.requests.delete(request));
  }

  closeAll(): void {
    for (const { socket } of this.open.values()) socket.destroy();
  }

  private makeRoom(): boolean {
    for (const [key, { socket, requests }] of this.open) {
      if ([...requests].some((request) => request.complete)) continue;
      socket.destroy();
      return this.open.delete(key);
    }
    return false;
  }
}

function keyOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

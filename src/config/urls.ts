import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

let last = { issuer: '', basePath: '' };

/** The path that a proxy serves the issuer under: empty, or like `/login`. */
export function basePathOf(issuer: string): string {
  // Every cookie asks for it.
  if (issuer !== last.issuer) last = { issuer, basePath: new URL(issuer).pathname.replace(/\/$/, '') };
  return last.basePath;
}

/** Whether a host name or address (IPv6 with or without brackets) can only mean this machine. */
export function isLoopbackHost(host: string): boolean {
  const bare = host.toLowerCase().replace(/^\[(.*)\]$/, '$1');
  if (isIP(bare) === 0) return /^(?:[a-z0-9-]+\.)*localhost\.?$/.test(bare);
  return ipaddr.isValid(bare) && ipaddr.process(bare).range() === 'loopback';
}

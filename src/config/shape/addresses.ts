import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { BadValue } from '../problems.js';
import { isLoopbackHost } from '../urls.js';

const DNS_NAME = /^[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*$/;
const UNSAFE_SCHEMES: readonly string[] = ['javascript:', 'data:', 'vbscript:', 'file:', 'blob:', 'about:'];

export function readIssuer(text: string): string {
  const url = new URL(readUpstreamIssuer(text));
  const path = url.pathname.replace(/\/+$/, '');
  if (!/^(?:\/[\w.~%-]+)*$/.test(path)) {
    throw new BadValue(
      'its path holds an unusual character or an empty step',
      'Keep to letters, digits and - _ . ~, as in /login.',
    );
  }
  return url.origin + path;
}

/** Stays as written: the other provider's tokens must match it to the last slash. */
export function readUpstreamIssuer(text: string): string {
  const url = new URL(readWebUrl(text));
  if (text.includes('?')) throw new BadValue('an issuer cannot have a query', 'Remove the ? and what follows.');
  if (url.pathname.includes('/.well-known/')) {
    throw new BadValue('this is the discovery address, not the issuer', 'Remove /.well-known/ and what follows.');
  }
  if (url.protocol === 'http:' && !isLoopbackHost(url.hostname)) {
    throw new BadValue(
      'http is only for a loopback host, as passwords and tokens would travel in clear',
      'Use https, even where a proxy ends the TLS.',
    );
  }
  return text;
}

export function readWebUrl(text: string): string {
  if (!isWebUrl(text)) throw new BadValue('is not an http or https URL', 'Write it in full, starting with https://.');
  return readRedirectUri(text);
}

export function isWebUrl(text: string): boolean {
  return /^https?:\/\/[^/]/i.test(text);
}

export function readRedirectUri(text: string): string {
  if (text.includes('*')) throw new BadValue('cannot hold a wildcard', 'List each address in full.');
  if (/[\s\\]|,https?:/.test(text)) {
    throw new BadValue(
      'holds a space, a backslash or a second URL',
      'Write a space as %20, and several URLs as a list: [a, b].',
    );
  }
  const halfWritten = /^https?:/i.test(text) ? !isWebUrl(text) : /^[^/]+:\d+(?:\/|$)/.test(text);
  if (halfWritten || !URL.canParse(text))
    throw new BadValue('is not an absolute URL', 'Write it in full, starting with https://.');
  const url = new URL(text);
  if (UNSAFE_SCHEMES.includes(url.protocol))
    throw new BadValue(`a ${url.protocol} URL is not safe here`, 'Use an https URL.');
  if (text.includes('#')) throw new BadValue('cannot have a fragment', 'Remove the # and what follows.');
  if (url.username || url.password) throw new BadValue('cannot hold a user name or password', 'Remove them.');
  return text;
}

export function readLdapUrl(text: string): string {
  const match = /^(ldaps?):\/\/([^\s/?#@,]+)\/?$/i.exec(text);
  if (!match || !URL.canParse(text)) {
    throw new BadValue(
      'is not the URL of one LDAP server',
      'Write ldaps://host or ldap://host, with a port if need be and no path; several go in a list: [a, b].',
    );
  }
  return `${match[1]?.toLowerCase()}://${match[2]}`;
}

export function readDnsName(text: string): string {
  const name = text.toLowerCase().replace(/\.$/, '');
  if (!DNS_NAME.test(/^[\p{L}\p{N}._-]+$/u.test(name) ? domainToASCII(name) : '')) {
    throw new BadValue('is not a DNS name', 'Write it as in corp.example.');
  }
  return name;
}

export function readHost(text: string): string {
  const host = text.replace(/^\[(.*)\]$/, '$1').toLowerCase();
  if (isIP(host) || (DNS_NAME.test(host) && !/^[\d.]+$/.test(host))) return host;
  throw new BadValue(
    'is not a host name or an IP address',
    'Write it with no scheme or port, such as 127.0.0.1, or 0.0.0.0 for all.',
  );
}

export function readDnsServer(text: string): string {
  const [, host = text, port = '53'] = /^\[(.+)\](?::(\d+))?$/.exec(text) ?? /^([^:]+):(\d+)$/.exec(text) ?? [];
  if (isIP(host) && Number(port) > 0 && Number(port) < 65_536) return text;
  throw new BadValue('is not an IP address', 'Write it as in 10.0.0.53, 10.0.0.53:5353 or "[fd00::53]:53".');
}

/** Always gives CIDR form: a lone address is a network of one. */
export function readNetwork(text: string): string {
  const [, address = '', prefix] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const bits = isIP(address) === 4 ? 32 : 128;
  if (isIP(address) && Number(prefix ?? bits) <= bits) return `${address}/${Number(prefix ?? bits)}`;
  throw new BadValue(
    'is not a network',
    'Write it in CIDR form, such as 10.0.0.0/8 or fd00::/8; several go in a list: [a, b].',
  );
}

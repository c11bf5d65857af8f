import { BadValue } from './problems.js';
import { nearestName } from './spelling.js';

const PARTS = /^(postgres(?:ql)?:\/\/(?:[^/?]*@)?)([^/?]*)([^?]*)\??(.*)$/is;
const HOST_AND_PORT = /^(?:\[([\da-f:.]+)\]|([^:[\]]+))(?::(\d*))?$/i;
const WANTS_WRITES = ['read-write', 'primary'];
/** Those that the driver or Gatehouse reads. libpq has more. */
const PARAMETERS = `host port user password options application_name fallback_application_name client_encoding binary
  replication ssl sslmode sslrootcert sslcert sslkey sslnegotiation uselibpqcompat target_session_attrs
  statement_timeout lock_timeout idle_in_transaction_session_timeout query_timeout`.split(/\s+/);
const SSL_MODES = ['disable', 'no-verify', 'prefer', 'require', 'verify-ca', 'verify-full'];

export const INVALID_URL: [message: string, fix: string] = [
  'is not a valid PostgreSQL URL',
  'Write postgres://user:password@host/database, and percent-encode symbols in the password.',
];

/** A URL as libpq writes it, which may list several hosts. The driver takes only one. */
export class PostgresUrl {
  private readonly schemeAndUser: string;
  private readonly hosts: string;
  private readonly path: string;
  /** As they are written, as the driver has its own way with what is not percent-encoded. */
  private readonly pairs: string[];

  constructor(text: string) {
    const [, schemeAndUser, hosts = '', path = '', query = ''] = PARTS.exec(text) ?? [];
    if (!schemeAndUser) throw new BadValue(...INVALID_URL);
    this.schemeAndUser = schemeAndUser;
    this.hosts = hosts;
    this.path = path;
    this.pairs = query.split('&').filter(Boolean);
  }

  parameter(name: string): string | undefined {
    return new URLSearchParams(this.pairs.join('&')).getAll(name).at(-1) || undefined;
  }

  /** Undefined removes a parameter. */
  with(changes: Record<string, string | undefined>): PostgresUrl {
    return new PostgresUrl(this.write(this.hosts, changes));
  }

  toString(): string {
    return this.write(this.hosts, {});
  }

  get hasSeveralHosts(): boolean {
    return (this.parameter('host') ?? this.hosts).includes(',');
  }

  /** Whether a server that only reads is refused at once. */
  get needsWrites(): boolean {
    return this.hasSeveralHosts || WANTS_WRITES.includes(this.parameter('target_session_attrs') ?? '');
  }

  /** What has no effect, as a slip in `sslmode` can leave TLS off. */
  get ignored(): string[] {
    const unknown = this.unknownPairs.map((pair) =>
      this.mayHoldPassword ? 'a parameter is unknown' : unknownWord('parameter', nameOf(pair), PARAMETERS),
    );
    const mode = this.parameter('sslmode');
    return mode && !SSL_MODES.includes(mode) ? [...unknown, unknownWord('sslmode', mode, SSL_MODES)] : unknown;
  }

  /** One URL for each host, in their order. */
  forEachHost(): PostgresUrl[] {
    if (this.hasCutPassword) throw new BadValue(...INVALID_URL);
    if (!this.hasSeveralHosts) return [this];
    if (![...WANTS_WRITES, 'any'].includes(this.parameter('target_session_attrs') ?? 'any')) {
      throw new BadValue(
        'must ask for the host that takes writes',
        'Write target_session_attrs=read-write, or leave it out.',
      );
    }
    const listed = this.hosts === '' ? [] : this.hosts.split(',').map(readHost);
    const hosts = this.parameter('host')?.split(',') ?? listed.map(({ host }) => host);
    const ports = this.parameter('port')?.split(',') ?? listed.map(({ port }) => port);
    if (ports.length > 1 && ports.length !== hosts.length) {
      throw new BadValue(`has ${ports.length} ports for ${hosts.length} hosts`, 'Give one for all, or one for each.');
    }
    return hosts.map((host, index) => {
      const port = ports[ports.length > 1 ? index : 0] || undefined;
      if (!/^(\/.*|\S+)$/.test(host) || (port !== undefined && !isPort(port))) throw faultyHost(index);
      return new PostgresUrl(this.write('host', { host, port }));
    });
  }

  private get unknownPairs(): string[] {
    return this.pairs.filter((pair) => !PARAMETERS.includes(nameOf(pair)));
  }

  /** After a bare & or ? in a password, the rest of it passes for a parameter. */
  private get mayHoldPassword(): boolean {
    const names = [...new URLSearchParams(this.pairs.join('&')).keys()];
    return (
      names.some((name) => /pas|pw/i.test(name) || nearestName(name, ['password'])) ||
      this.pairs.some((pair) => /(pas|pw)\w*=/i.test(pair)) ||
      this.pairs.some((pair) => !pair.includes('=') || (pair.includes('@') && nameOf(pair) !== 'user'))
    );
  }

  /** A bare / or ? in a password makes a part of it pass for a host, which would be looked up and shown. */
  private get hasCutPassword(): boolean {
    const rest = [this.path, ...this.unknownPairs];
    // A lone host's database may have an @ in its name, which the driver takes only as it is.
    return rest.some((part) => (this.hasSeveralHosts ? /@/ : /@.*[/:]/).test(part));
  }

  private write(hosts: string, changes: Record<string, string | undefined>): string {
    const kept = this.pairs.filter((pair) => !Object.hasOwn(changes, nameOf(pair)));
    const added = Object.entries(changes).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${value.replace(/[%&#+ ]/g, encodeURIComponent)}`,
    );
    const query = [...kept, ...added].join('&');
    return this.schemeAndUser + hosts + this.path + (query && `?${query}`);
  }
}

function nameOf(pair: string): string {
  return pair.split('=')[0] ?? '';
}

function unknownWord(what: string, written: string, known: readonly string[]): string {
  // After a wrong separator, such as a semicolon, the parameters that follow are part of it.
  if (!/^[\w.-]+$/.test(written)) return `the ${what} is unknown`;
  const meant = nearestName(written, known);
  return `the ${what} ${JSON.stringify(written)} is unknown${meant ? ` (did you mean ${meant}?)` : ''}`;
}

function readHost(text: string, index: number): { host: string; port: string } {
  const [, address, name, port = ''] = HOST_AND_PORT.exec(text) ?? [];
  try {
    if (address ?? name) return { host: address ?? decodeURIComponent(name ?? ''), port };
  } catch {
    // A stray % is a fault like any other.
  }
  throw faultyHost(index);
}

function isPort(text: string): boolean {
  return /^\d+$/.test(text) && Number(text) > 0 && Number(text) < 65_536;
}

/** By its place, as what stands there may be part of a password. */
function faultyHost(index: number): BadValue {
  return new BadValue(
    `has an empty or faulty host or port at place ${index + 1} of its list`,
    'Write them as in postgres://user:password@db1:5432,[fd00::2]:5432/database, with no spaces.',
  );
}

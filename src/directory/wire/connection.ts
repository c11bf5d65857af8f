import type { TLSSocket } from 'node:tls';
import {
  type Change,
  Client,
  type Control,
  type Filter,
  NoSuchObjectError,
  type Entry as RawEntry,
  ResultCodeError,
  type SearchOptions,
} from 'ldapts';
import { isSendable } from '../password.js';
import { pacer } from '../waiting.js';
import { Entry } from './entry.js';
import { ExtendedDnRequest, plainDn } from './extended-dn.js';
import { DirectoryFault, problemOf } from './faults.js';
import { nextCookie, PageRequest } from './paging.js';
import { takeTurns } from './take-turns.js';

/** A server that answers one request at a time keeps sign-ins waiting for as long as a page takes. */
const PAGE_SIZE = 250;
const MOST_EMPTY_PAGES = 1000;
/** Long enough for a controller that takes three seconds, and short of the five in which a dead one is left. */
export const PATIENCE_MS = 4500;
const LONGEST_OPERATION_MS = 60_000;
const JUST_NOW_MS = 2;
const REFERRAL = 10;
const BUSY = 51;
const UNAVAILABLE = 52;
const UNWILLING = 53;
/** How OpenLDAP and 389 Directory Server word it, when they have no server to refer to. */
const READ_ONLY = /shadow context|operation restricted|read.?only/i;

/** The connection broke or fell silent. Whether the request reached the server is unknown. */
export class ConnectionLost extends DirectoryFault {}

/** A healthy server did nothing with this request, which another may be able to serve. */
export class Declined extends DirectoryFault {}

/** Whether another controller may do better. */
export function isControllerFault(error: unknown): boolean {
  if (error instanceof ResultCodeError) return error.code === BUSY || error.code === UNAVAILABLE;
  return error instanceof ConnectionLost;
}

export interface Query {
  base: string;
  filter: Filter;
  attributes: readonly string[];
}

/** ldapts decodes every value that it can as text, unless this list has the name as the server spells it. */
class EveryAttribute extends Array<string> {
  override includes(): boolean {
    return true;
  }
}

/** One TLS connection, for one operation at a time. Once lost it stays lost. */
export class Connection {
  /** How long the server may stay silent during an operation, in ms. */
  patience = PATIENCE_MS;
  /** Tells of a shorter silence, and goes on waiting. */
  overdue: { afterMs: number; notify(): void } | undefined;
  readonly #onAnswer: ((ms: number) => void) | undefined;
  /** The controller's, on a connection from a pool. */
  url = '';
  readonly #socket: TLSSocket;
  readonly #client: Client;
  #answeredAt = Number.NEGATIVE_INFINITY;

  /** `onAnswer` learns how long each answer took, except in long reads. */
  constructor(socket: TLSSocket, onAnswer?: (ms: number) => void) {
    this.#onAnswer = onAnswer;
    this.#socket = socket;
    let handedOver = false;
    // Left to itself, ldapts reconnects after a close, unbound.
    const createSecureConnection = (): TLSSocket => {
      if (handedOver || socket.destroyed) throw new DirectoryFault({ code: 'connection-closed' });
      handedOver = true;
      return socket;
    };
    this.#client = new Client({ url: 'ldaps://connected.invalid', createSecureConnection });
  }

  get isOpen(): boolean {
    return this.#socket.readyState === 'open';
  }

  close(): void {
    this.#socket.destroy();
  }

  async bind(name: string, password: string, control?: Control): Promise<void> {
    if (!isSendable(password) || name === '') throw new DirectoryFault({ code: 'empty-credentials' });
    // As an object, so that a name such as EXTERNAL is not taken for a SASL mechanism.
    const dn = { toString: () => name } as Parameters<Client['bind']>[0];
    await this.#run(() => this.#client.bind(dn, password, control));
  }

  modify(dn: string, changes: Change[]): Promise<void> {
    return this.#run(() => this.#client.modify(dn, changes)).catch(explainWrite);
  }

  async extended(oid: string, value: Buffer, control?: Control): Promise<void> {
    await this.#run(() => this.#client.exop(oid, value, control)).catch(explainWrite);
  }

  /** Under load a connection goes straight from one caller to the next, and its last answer is as good as a ping. */
  get hasJustAnswered(): boolean {
    return performance.now() - this.#answeredAt < JUST_NOW_MS;
  }

  /** Throws unless the server is there. A refusal shows that as well as an answer does. */
  async ping(): Promise<void> {
    try {
      await this.lookup('', ['supportedLDAPVersion']);
    } catch (error) {
      if (isControllerFault(error) || !(error instanceof ResultCodeError)) throw error;
    }
  }

  /** One entry. Undefined: it doesn't exist, can't be seen, or fails the filter. */
  async lookup(dn: string, attributes: readonly string[], filter?: Filter): Promise<Entry | undefined> {
    try {
      return (await this.#searchOnce(dn, attributes, { scope: 'base', filter }))[0];
    } catch (error) {
      if (error instanceof NoSuchObjectError) return undefined;
      throw error;
    }
  }

  /** For a few entries: an answer that the server cuts short is an error, unless `limit` asks for it. */
  search({ base, filter, attributes }: Query, limit?: number): Promise<Entry[]> {
    return this.#searchOnce(base, attributes, { filter, sizeLimit: limit }).catch((error) => explain(error, base));
  }

  /** Like `search`, with each DN in its extended form, and at most so many values of an attribute in one answer. */
  async searchExtended({ base, filter, attributes }: Query, valuesAtOnce: number): Promise<Entry[]> {
    const control = new ExtendedDnRequest();
    const search = () => this.#client.search(base, { ...searchOptions(attributes), filter }, control);
    const result = await this.#run(search).catch((error) => explain(error, base));
    return this.#complete(result.searchEntries, control, valuesAtOnce);
  }

  /** For any number of entries. */
  async searchAll({ base, filter, attributes }: Query, onPage?: (total: number) => void): Promise<Entry[]> {
    const options = { ...searchOptions(attributes), filter };
    const raw: RawEntry[] = [];
    let cookie: Buffer | undefined;
    let emptyPages = 0;
    do {
      const page = await this.#page(base, options, cookie).catch((error) => explain(error, base));
      emptyPages = page.entries.length > 0 ? 0 : emptyPages + 1;
      if (emptyPages > MOST_EMPTY_PAGES) throw new DirectoryFault({ code: 'endless-paging', dn: base });
      raw.push(...page.entries);
      onPage?.(raw.length);
      cookie = page.cookie;
    } while (cookie);
    return this.#complete(raw);
  }

  /** ldapts doesn't hand out the controls of a result, so the cookie is read from the socket beside it. */
  async #page(
    base: string,
    options: SearchOptions,
    cookie?: Buffer,
  ): Promise<{ entries: RawEntry[]; cookie?: Buffer }> {
    const chunks: Buffer[] = [];
    const keep = (chunk: Buffer): number => chunks.push(chunk);
    this.#socket.on('data', keep);
    try {
      const result = await this.#run(() => this.#client.search(base, options, new PageRequest(PAGE_SIZE, cookie)));
      return { entries: result.searchEntries, cookie: nextCookie(Buffer.concat(chunks)) };
    } finally {
      this.#socket.off('data', keep);
    }
  }

  async #searchOnce(base: string, attributes: readonly string[], options: SearchOptions): Promise<Entry[]> {
    const result = await this.#run(() => this.#client.search(base, Object.assign(searchOptions(attributes), options)));
    return this.#complete(result.searchEntries);
  }

  async #complete(rawEntries: RawEntry[], control?: Control, valuesAtOnce?: number): Promise<Entry[]> {
    const fetch = async (dn: string, attribute: string): Promise<RawEntry | undefined> => {
      const options = { ...searchOptions([attribute]), scope: 'base' } as const;
      return (await this.#run(() => this.#client.search(plainDn(dn), options, control))).searchEntries[0];
    };
    const entries: Entry[] = [];
    const pace = pacer();
    for (const raw of rawEntries) {
      entries.push(await followRanges(raw, fetch, valuesAtOnce));
      await pace();
    }
    return entries;
  }

  async #run<T>(operation: () => Promise<T>): Promise<T> {
    if (!this.isOpen) throw new ConnectionLost({ code: 'connection-closed' });
    const startedAt = performance.now();
    const heardBefore = this.#socket.bytesRead;
    let heard = heardBefore;
    let finished = false;
    let silent = false;
    const check = (): void => {
      if (finished) return;
      silent = this.#socket.bytesRead === heard || performance.now() - startedAt > LONGEST_OPERATION_MS;
      heard = this.#socket.bytesRead;
      if (silent) this.close();
      else timer.refresh();
    };
    // Timers run before sockets are read: after a pause of this process, the answer may be waiting.
    const timer = setTimeout(() => setImmediate(check), this.patience);
    const { overdue } = this;
    const checkOverdue = (): void => {
      if (!finished && this.#socket.bytesRead === heardBefore) overdue?.notify();
    };
    const overdueTimer = overdue && setTimeout(() => setImmediate(checkOverdue), overdue.afterMs);
    const isLongRead = this.patience > PATIENCE_MS;
    const stopTakingTurns = isLongRead ? takeTurns(this.#socket) : undefined;
    try {
      const answer = await operation();
      this.#answeredAt = performance.now();
      if (!isLongRead) this.#onAnswer?.(this.#answeredAt - startedAt);
      return answer;
    } catch (cause) {
      if (cause instanceof ResultCodeError) throw cause;
      // With the socket open and nothing received, neither the network nor the server can be the cause.
      const isBug = this.isOpen && this.#socket.bytesRead === heardBefore;
      this.close();
      if (isBug) throw cause;
      throw new ConnectionLost(
        silent ? { code: 'timeout', seconds: this.patience / 1000 } : { code: 'connection-lost' },
        {
          cause,
        },
      );
    } finally {
      finished = true;
      stopTakingTurns?.();
      clearTimeout(timer);
      clearTimeout(overdueTimer);
    }
  }
}

function searchOptions(attributes: readonly string[]): SearchOptions {
  return {
    attributes: [...attributes],
    explicitBufferAttributes: new EveryAttribute(),
    timeLimit: LONGEST_OPERATION_MS / 1000,
  };
}

function explain(error: unknown, base: string): never {
  throw error instanceof NoSuchObjectError ? new DirectoryFault({ code: 'base-unreadable', dn: base }) : error;
}

function explainWrite(cause: unknown): never {
  if (!(cause instanceof ResultCodeError)) throw cause;
  if (cause.code === REFERRAL || (cause.code === UNWILLING && READ_ONLY.test(cause.message))) {
    throw new Declined({ code: 'read-only' }, { cause });
  }
  throw isControllerFault(cause) ? new Declined(problemOf(cause), { cause }) : cause;
}

function valuesOf(raw: RawEntry): [name: string, values: Buffer[]][] {
  const found: [string, Buffer[]][] = [];
  for (const name in raw) {
    const value = raw[name];
    const values = (Array.isArray(value) ? value : [value]).filter((each) => Buffer.isBuffer(each));
    if (values.length > 0) found.push([name.toLowerCase(), values]);
  }
  return found;
}

/** Active Directory sends a long attribute in parts, named like `member;range=0-1499`; the last ends in `*`. */
export async function followRanges(
  raw: RawEntry,
  fetch: (dn: string, attribute: string) => Promise<RawEntry | undefined>,
  valuesAtOnce?: number,
): Promise<Entry> {
  const values = new Map<string, Buffer[]>();
  const parts = valuesOf(raw);
  for (const [name, part] of parts) {
    const [, attribute = name, end = '*'] = /^(.+);range=\d+-(\d+|\*)$/.exec(name) ?? [];
    values.set(attribute, values.get(attribute)?.concat(part) ?? part);
    if (end === '*') continue;
    const rest = `${attribute};range=${Number(end) + 1}-`;
    const answer = await fetch(raw.dn, `${rest}${valuesAtOnce ? Number(end) + valuesAtOnce : '*'}`);
    const next = answer && valuesOf(answer).find(([nextName]) => nextName.startsWith(rest));
    if (!next) throw new DirectoryFault({ code: 'attribute-changed', dn: raw.dn, attribute });
    parts.push(next);
  }
  return new Entry(raw.dn, values);
}

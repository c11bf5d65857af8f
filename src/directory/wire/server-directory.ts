import { type Change, type Filter, ResultCodeError } from 'ldapts';
import type { ActiveDirectoryConfig, LdapConfig } from '../../config/config.js';
import { type ControllerHealth, type DirectoryContext, DirectoryUnavailable, type DomainInfo } from '../directory.js';
import { isReadable } from './attributes.js';
import { searchInBatches } from './bulk-search.js';
import type { Entry } from './entry.js';
import { allOf, anyOf, batches, containing } from './filters.js';
import { remembered } from './remembered.js';
import { assertBase, type Layout, underEachBase } from './scope.js';
import { Servers, type Work } from './servers.js';

/** LDAP's result codes for no sign-in (8, 48), a rule (19), no right (50) and unwilling (53). */
const WRITE_REFUSED = [8, 19, 48, 50, 53];

/** What Active Directory and plain LDAP have in common: servers, a layout, and searches for people. */
export class ServerDirectory {
  readonly name: string;
  protected readonly servers: Servers;
  protected readonly context: DirectoryContext;
  readonly #layout: () => Promise<Layout>;

  constructor(config: ActiveDirectoryConfig | LdapConfig, context: DirectoryContext, readLayout: Work<Layout>) {
    this.name = config.name;
    this.context = context;
    this.servers = new Servers(config, context);
    const known: { layout?: Layout } = context.share?.('layout', () => ({})) ?? {};
    this.#layout = remembered(
      Number.POSITIVE_INFINITY,
      async () => (known.layout ??= await this.servers.read(readLayout)),
    );
  }

  async describe(): Promise<DomainInfo> {
    return (await this.layout()).info;
  }

  async canRead(attribute: string): Promise<boolean> {
    const { people } = await this.layout();
    return this.servers.bulk((connection) => isReadable(connection, people, attribute));
  }

  health(): ControllerHealth[] {
    return this.servers.health();
  }

  async close(): Promise<void> {
    this.servers.close();
  }

  protected async layout(): Promise<Layout> {
    const layout = await this.#layout();
    await this.context.claimNetbiosName(layout.info.netbiosName);
    return layout;
  }

  protected async findPeople(filter: Filter, attributes: readonly string[]): Promise<Entry[]> {
    const { people } = await this.layout();
    const query = { filter: allOf(filter, people.filter), attributes };
    return this.servers.read((connection) => underEachBase(people, (base) => connection.search({ ...query, base })));
  }

  protected async everyone(attributes: readonly string[], onProgress?: (done: number) => void): Promise<Entry[]> {
    const { people } = await this.layout();
    return this.servers.listing((connection) =>
      underEachBase(people, (base, before) =>
        connection.searchAll({ base, filter: people.filter, attributes }, (done) => onProgress?.(before + done)),
      ),
    );
  }

  /** Those who match any of the filters, a batch a call. One entry that can't be read must not hide the others. */
  protected async somePeople<Person>(
    wanted: readonly Filter[],
    attributes: readonly string[],
    convert: (entry: Entry) => Person,
  ): Promise<Person[]> {
    const { people } = await this.layout();
    return searchInBatches<Filter, Person>(
      (work) => this.servers.bulk(work),
      batches(wanted),
      async (connection, batch) => {
        const query = { filter: allOf(anyOf(batch), people.filter), attributes };
        const entries = await underEachBase(people, (base) => connection.search({ ...query, base }));
        if (entries.length === 0) await assertBase(connection, people);
        return readable(entries, convert);
      },
    );
  }

  /** No index serves a search within names, so it runs where sign-ins don't wait behind it. */
  protected async peopleWith<Person>(
    { words, within, limit }: { words: readonly string[]; within: readonly string[]; limit: number },
    attributes: readonly string[],
    convert: (entry: Entry) => Person,
  ): Promise<Person[]> {
    const { people } = await this.layout();
    const query = { filter: allOf(...words.map((word) => containing(within, word)), people.filter), attributes };
    const entries = await this.servers.bulk((connection) =>
      underEachBase(people, async (base, found) =>
        found < limit ? connection.search({ ...query, base }, limit - found) : [],
      ),
    );
    return readable(entries.slice(0, limit), convert);
  }

  /** False: the server doesn't let the service account do that. */
  protected tryModify(dn: string, changes: Change[]): Promise<boolean> {
    return this.servers.once('service', async (connection) => {
      try {
        await connection.modify(dn, changes);
        return true;
      } catch (error) {
        if (error instanceof ResultCodeError && WRITE_REFUSED.includes(error.code)) return false;
        throw error;
      }
    });
  }
}

function readable<Person>(entries: readonly Entry[], convert: (entry: Entry) => Person): Person[] {
  return entries.flatMap((entry) => {
    try {
      return [convert(entry)];
    } catch (error) {
      if (!(error instanceof DirectoryUnavailable)) throw error;
      return [];
    }
  });
}

import type { Filter } from 'ldapts';
import type { ActiveDirectoryConfig, LdapConfig } from '../../config/config.js';
import type { DirectoryContext } from '../context.js';
import type { ControllerHealth, DomainInfo } from '../directory.js';
import type { Entry } from './entry.js';
import { allOf, anyOf, batches } from './filters.js';
import { remembered } from './remembered.js';
import { assertBase, type Layout } from './scope.js';
import { Servers, type Work } from './servers.js';

/** What Active Directory and plain LDAP have in common: servers, a layout, and searches for people. */
export class ServerDirectory {
  readonly name: string;
  protected readonly servers: Servers;
  protected readonly context: DirectoryContext;
  readonly #layout: () => Promise<Layout>;

  constructor(config: ActiveDirectoryConfig | LdapConfig, context: DirectoryContext, readLayout: Work<Layout>) {
    this.name = config.name;
    this.context = context;
    this.servers = new Servers(config, context.warn);
    this.#layout = remembered(Number.POSITIVE_INFINITY, () => this.servers.read(readLayout));
  }

  async describe(): Promise<DomainInfo> {
    return (await this.layout()).info;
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
    const query = { base: people.base, filter: allOf(filter, people.filter), attributes };
    return this.servers.read((connection) => connection.search(query));
  }

  /** Those who match any of the filters, a batch a call, or everyone. */
  protected async surveyPeople(
    wanted: Filter[] | 'everyone',
    attributes: readonly string[],
    onProgress?: (done: number) => void,
  ): Promise<Entry[]> {
    const { people } = await this.layout();
    const entries: Entry[] = [];
    if (wanted === 'everyone') {
      return this.servers.bulk((connection) => connection.searchAll({ ...people, attributes }, onProgress));
    }
    let done = 0;
    for (const batch of batches(wanted)) {
      const query = { base: people.base, filter: allOf(anyOf(batch), people.filter), attributes };
      const found = await this.servers.bulk(async (connection) => {
        const answer = await connection.search(query);
        if (answer.length === 0) await assertBase(connection, people);
        return answer;
      });
      entries.push(...found);
      done += batch.length;
      onProgress?.(done);
    }
    return entries;
  }
}

import { endWithin } from './access.js';
import { type Database, insert } from './database.js';

/** Pins an account at another provider to one in the directory. */
export interface UpstreamLink {
  issuer: string;
  subject: string;
  sub: string;
  domain: string;
  /** The value of the claim that matched. */
  matched: string;
}

export class UpstreamLinks {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  find(issuer: string, subject: string): Promise<UpstreamLink | undefined> {
    return this.database.read((sql) =>
      sql.get('select * from upstream_links where issuer = ? and subject = ?', issuer, subject),
    );
  }

  ofPerson(sub: string): Promise<UpstreamLink[]> {
    return this.database.read((sql) => sql.all('select * from upstream_links where sub = ?', sub));
  }

  /** False when either side is pinned to something else. */
  async pin(link: UpstreamLink): Promise<boolean> {
    await this.database.write(link.sub, (sql) => insert(sql, 'upstream_links', link, 'on conflict do nothing'));
    return (await this.find(link.issuer, link.subject))?.sub === link.sub;
  }

  /** Removes an account's links with its access, and those that an earlier holder of one of its values left behind. */
  remove({ sub, domain }: { sub: string; domain: string }, values: readonly string[]): Promise<number> {
    return this.database.write(sub, async (sql) => {
      let removed = await sql.run('delete from upstream_links where sub = ?', sub);
      if (removed > 0) await endWithin(sql, sub, { kind: 'everything' }, this.now());
      for (const value of values) {
        removed += await sql.run('delete from upstream_links where domain = ? and matched = ?', domain, value);
      }
      return removed;
    });
  }
}

import type { Database } from './database.js';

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
  constructor(private readonly database: Database) {}

  find(issuer: string, subject: string): Promise<UpstreamLink | undefined> {
    return this.database.read((sql) =>
      sql
        .selectFrom('upstream_links')
        .selectAll()
        .where('issuer', '=', issuer)
        .where('subject', '=', subject)
        .executeTakeFirst(),
    );
  }

  ofPerson(sub: string): Promise<UpstreamLink[]> {
    return this.database.read((sql) => sql.selectFrom('upstream_links').selectAll().where('sub', '=', sub).execute());
  }

  /** False when either side is pinned to something else. */
  async pin(link: UpstreamLink): Promise<boolean> {
    await this.database.write(link.sub, (sql) =>
      sql
        .insertInto('upstream_links')
        .values(link)
        .onConflict((conflict) => conflict.doNothing())
        .execute(),
    );
    return (await this.find(link.issuer, link.subject))?.sub === link.sub;
  }

  /** Removes an account's links, and those that an earlier holder of one of its values left behind. */
  async remove(account: { sub: string; domain: string }, values: readonly string[]): Promise<number> {
    const result = await this.database.write(account.sub, (sql) =>
      sql
        .deleteFrom('upstream_links')
        .where((where) =>
          where.or([
            where('sub', '=', account.sub),
            ...values.map((matched) => where.and({ domain: account.domain, matched })),
          ]),
        )
        .executeTakeFirst(),
    );
    return Number(result.numDeletedRows);
  }
}

import type { Database, Sql } from './database.js';

export interface TallyChange<State, Result> {
  result: Result;
  /** Absent: nothing changes. */
  next?: { state: State; expiresAt: number };
}

/** Small expiring records that all instances change atomically. */
export class Tallies {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  get<State>(id: string): Promise<State | undefined> {
    return this.database.read((sql) => this.find<State>(sql, id));
  }

  change<State, Result>(id: string, step: (state: State | undefined) => TallyChange<State, Result>): Promise<Result> {
    return this.database.write(id, async (sql) => {
      const { result, next } = step(await this.find<State>(sql, id));
      if (next) {
        const content = { state: JSON.stringify(next.state), expires_at: next.expiresAt };
        await sql
          .insertInto('tallies')
          .values({ id, ...content })
          .onConflict((conflict) => conflict.column('id').doUpdateSet(content))
          .execute();
      }
      return result;
    });
  }

  private async find<State>(sql: Sql, id: string): Promise<State | undefined> {
    const row = await sql
      .selectFrom('tallies')
      .select('state')
      .where('id', '=', id)
      .where('expires_at', '>', this.now())
      .executeTakeFirst();
    return row && (JSON.parse(row.state) as State);
  }
}

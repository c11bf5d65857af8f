import type { Database } from './database.js';
import { digest } from './secrets.js';

export interface Artifact<Payload> {
  payload: Payload;
  usedAt?: number;
}

/** Short-lived things that are found by a secret: codes, unfinished sign-ins, opaque tokens. */
export class Artifacts {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  async put(kind: string, secret: string, payload: object, expiresAt: number, alias?: string): Promise<void> {
    const id = digest(secret);
    const content = { payload: JSON.stringify(payload), expires_at: expiresAt };
    await this.database.write(id, (sql) =>
      sql
        .insertInto('artifacts')
        .values({ kind, id, alias: alias === undefined ? null : digest(alias), used_at: null, ...content })
        .onConflict((conflict) => conflict.columns(['kind', 'id']).doUpdateSet(content))
        .execute(),
    );
  }

  get<Payload>(kind: string, secret: string): Promise<Artifact<Payload> | undefined> {
    return this.find(kind, 'id', secret);
  }

  getByAlias<Payload>(kind: string, alias: string): Promise<Artifact<Payload> | undefined> {
    return this.find(kind, 'alias', alias);
  }

  /** True for exactly one caller. */
  async use(kind: string, secret: string): Promise<boolean> {
    return this.useOnce(kind, 'id', secret, {});
  }

  /** Replaces the payload, for exactly one caller. */
  settleByAlias(kind: string, alias: string, payload: object): Promise<boolean> {
    return this.useOnce(kind, 'alias', alias, { payload: JSON.stringify(payload) });
  }

  async remove(kind: string, secret: string): Promise<void> {
    const id = digest(secret);
    await this.database.write(id, (sql) =>
      sql.deleteFrom('artifacts').where('kind', '=', kind).where('id', '=', id).execute(),
    );
  }

  private async find<Payload>(
    kind: string,
    by: 'id' | 'alias',
    secret: string,
  ): Promise<Artifact<Payload> | undefined> {
    const row = await this.database.read((sql) =>
      sql
        .selectFrom('artifacts')
        .select(['payload', 'used_at'])
        .where('kind', '=', kind)
        .where(by, '=', digest(secret))
        .where('expires_at', '>', this.now())
        .executeTakeFirst(),
    );
    return row && { payload: JSON.parse(row.payload) as Payload, usedAt: row.used_at ?? undefined };
  }

  private async useOnce(
    kind: string,
    by: 'id' | 'alias',
    secret: string,
    change: { payload?: string },
  ): Promise<boolean> {
    const key = digest(secret);
    const result = await this.database.write(key, (sql) =>
      sql
        .updateTable('artifacts')
        .set({ ...change, used_at: this.now() })
        .where('kind', '=', kind)
        .where(by, '=', key)
        .where('used_at', 'is', null)
        .where('expires_at', '>', this.now())
        .executeTakeFirst(),
    );
    return result.numUpdatedRows === 1n;
  }
}

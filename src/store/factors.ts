import type { Database } from './database.js';
import type { Tables } from './tables.js';

export type FactorKind = 'authenticator' | 'passkey' | 'recovery-code';

export interface Factor {
  /** A hash of the passkey's credential id or of the recovery code, else random. */
  id: string;
  sub: string;
  kind: FactorKind;
  label: string;
  /** The authenticator's secret or the passkey's public key, sealed. Empty for a recovery code. */
  sealed: string;
  /** The last time step or signature count that was accepted. */
  counter: number;
  createdAt: number;
}

export type Added = 'first' | 'another' | 'has-one' | 'duplicate' | 'too-many';

export const MAX_FACTORS = 10;

export class Factors {
  constructor(private readonly database: Database) {}

  ofPerson(sub: string): Promise<Factor[]> {
    return this.find('sub', sub);
  }

  async byId(id: string): Promise<Factor | undefined> {
    return (await this.find('id', id))[0];
  }

  /** A first factor comes with its recovery codes. Checked and written in one step, as only a first needs no other. */
  add(factor: Factor, recoveryCodes: readonly Factor[], mustBeFirst: boolean): Promise<Added> {
    return this.database.write(factor.sub, async (sql) => {
      const held = await sql
        .selectFrom('factors')
        .select('id')
        .where('sub', '=', factor.sub)
        .where('kind', '!=', 'recovery-code')
        .execute();
      if (mustBeFirst && held.length > 0) return 'has-one';
      if (held.length >= MAX_FACTORS) return 'too-many';
      if (await sql.selectFrom('factors').select('id').where('id', '=', factor.id).executeTakeFirst())
        return 'duplicate';
      await sql
        .insertInto('factors')
        .values([factor, ...(held.length === 0 ? recoveryCodes : [])].map(toRow))
        .execute();
      return held.length === 0 ? 'first' : 'another';
    });
  }

  /** False when the person has no factor to recover. */
  replaceRecoveryCodes(sub: string, codes: readonly Factor[]): Promise<boolean> {
    return this.database.write(sub, async (sql) => {
      await sql.deleteFrom('factors').where('sub', '=', sub).where('kind', '=', 'recovery-code').execute();
      if (!(await sql.selectFrom('factors').select('id').where('sub', '=', sub).executeTakeFirst())) return false;
      await sql.insertInto('factors').values(codes.map(toRow)).execute();
      return true;
    });
  }

  /** True for one caller for each value: this is what makes a code work once. */
  async advanceCounter(factor: Factor, counter: number): Promise<boolean> {
    const result = await this.database.write(factor.sub, (sql) =>
      sql
        .updateTable('factors')
        .set({ counter })
        .where('id', '=', factor.id)
        .where('counter', '<', counter)
        .executeTakeFirst(),
    );
    return result.numUpdatedRows === 1n;
  }

  /** True for one caller. Recovery codes go with the last factor. */
  remove(sub: string, id: string): Promise<boolean> {
    return this.database.write(sub, async (sql) => {
      const own = sql.deleteFrom('factors').where('sub', '=', sub);
      const { numDeletedRows } = await own.where('id', '=', id).executeTakeFirst();
      const real = sql.selectFrom('factors').select('id').where('sub', '=', sub).where('kind', '!=', 'recovery-code');
      if (!(await real.executeTakeFirst())) await own.execute();
      return numDeletedRows === 1n;
    });
  }

  /** Returns how many there were, not counting recovery codes. */
  async removeAll(sub: string): Promise<number> {
    const rows = await this.database.write(sub, (sql) =>
      sql.deleteFrom('factors').where('sub', '=', sub).returning('kind').execute(),
    );
    return rows.filter(({ kind }) => kind !== 'recovery-code').length;
  }

  allSealed(): Promise<Pick<Factor, 'id' | 'sealed'>[]> {
    return this.database.read((sql) =>
      sql.selectFrom('factors').select(['id', 'sealed']).where('sealed', '!=', '').execute(),
    );
  }

  async reseal(id: string, sealed: string): Promise<void> {
    await this.database.write(id, (sql) => sql.updateTable('factors').set({ sealed }).where('id', '=', id).execute());
  }

  private async find(by: 'id' | 'sub', value: string): Promise<Factor[]> {
    const rows = await this.database.read((sql) =>
      sql.selectFrom('factors').selectAll().where(by, '=', value).orderBy('created_at').execute(),
    );
    return rows.map(({ created_at, kind, ...row }) => ({ ...row, kind: kind as FactorKind, createdAt: created_at }));
  }
}

function toRow({ createdAt, ...factor }: Factor): Tables['factors'] {
  return { ...factor, created_at: createdAt };
}

import type { SigningAlgorithm } from '../config/config.js';
import { type Database, insert, type Sql } from './database.js';
import type { Tables } from './tables.js';

export interface StoredKey {
  kid: string;
  algorithm: SigningAlgorithm;
  /** The private JWK, sealed. */
  sealed: string;
  createdAt: number;
  signsFrom: number;
}

export class SigningKeys {
  constructor(private readonly database: Database) {}

  /** In the order in which they sign. */
  list(): Promise<StoredKey[]> {
    return this.database.read(listKeys);
  }

  /** Replaces the set with what `revise` makes of it, so that instances that race still agree. */
  revise(revise: (keys: StoredKey[]) => StoredKey[]): Promise<StoredKey[]> {
    return this.database.write('signing-keys', async (sql) => {
      const keys = revise(await listKeys(sql));
      await sql.run('delete from signing_keys');
      for (const { kid, algorithm, sealed, createdAt, signsFrom } of keys) {
        await insert(sql, 'signing_keys', { kid, algorithm, sealed, created_at: createdAt, signs_from: signsFrom });
      }
      return listKeys(sql);
    });
  }
}

async function listKeys(sql: Sql): Promise<StoredKey[]> {
  const rows = await sql.all<Tables['signing_keys']>('select * from signing_keys order by signs_from, created_at');
  return rows.map((row) => ({
    kid: row.kid,
    algorithm: row.algorithm as SigningAlgorithm,
    sealed: row.sealed,
    createdAt: row.created_at,
    signsFrom: row.signs_from,
  }));
}

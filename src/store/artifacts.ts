import { type Database, insertion, type Statement } from './database.js';
import { digest } from './secrets.js';
import type { Tables } from './tables.js';

export interface Artifact<Payload> {
  payload: Payload;
  usedAt?: number;
}

export type NewArtifact = [kind: string, secret: string, payload: object, expiresAt: number, alias?: string];

/** Short-lived things that are found by a secret: codes, unfinished sign-ins, opaque tokens. */
export class Artifacts {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  async put(...artifact: NewArtifact): Promise<void> {
    await this.database.writeAtOnce(digest(artifact[1]), putting(...artifact));
  }

  get<Payload>(kind: string, secret: string): Promise<Artifact<Payload> | undefined> {
    return this.find(kind, 'id', secret);
  }

  getByAlias<Payload>(kind: string, alias: string): Promise<Artifact<Payload> | undefined> {
    return this.find(kind, 'alias', alias);
  }

  /** True for exactly one caller. */
  async use(kind: string, secret: string): Promise<boolean> {
    return this.useOnce(kind, 'id', secret, null);
  }

  /** Replaces the payload, for exactly one caller. */
  settleByAlias(kind: string, alias: string, payload: object): Promise<boolean> {
    return this.useOnce(kind, 'alias', alias, JSON.stringify(payload));
  }

  async remove(kind: string, secret: string): Promise<void> {
    const id = digest(secret);
    await this.database.write(id, (sql) => sql.run('delete from artifacts where kind = ? and id = ?', kind, id));
  }

  private async find<Payload>(
    kind: string,
    by: 'id' | 'alias',
    secret: string,
  ): Promise<Artifact<Payload> | undefined> {
    const text = `select payload, used_at from artifacts where kind = ? and ${by} = ? and expires_at > ?`;
    const [row] = await this.database.lookUp<Tables['artifacts']>(text, kind, digest(secret), this.now());
    return row && { payload: JSON.parse(row.payload) as Payload, usedAt: row.used_at ?? undefined };
  }

  private async useOnce(kind: string, by: 'id' | 'alias', secret: string, payload: string | null): Promise<boolean> {
    const key = digest(secret);
    const text = `update artifacts set used_at = ?, payload = coalesce(?, payload)
      where kind = ? and ${by} = ? and used_at is null and expires_at > ?`;
    return (await this.database.write(key, (sql) => sql.run(text, this.now(), payload, kind, key, this.now()))) === 1;
  }
}

export function putting(...[kind, secret, payload, expiresAt, alias]: NewArtifact): Statement {
  const row = {
    kind,
    id: digest(secret),
    alias: alias === undefined ? null : digest(alias),
    payload: JSON.stringify(payload),
    used_at: null,
    expires_at: expiresAt,
  };
  const replacing = 'on conflict (kind, id) do update set payload = excluded.payload, expires_at = excluded.expires_at';
  return insertion('artifacts', row, replacing);
}

import { FAR_AHEAD_MS } from './clock.js';
import { type Database, insertion, type Statement } from './database.js';
import { digest } from './secrets.js';

const MEMBER = 'select 1 from marks where bucket = ? and member = ? and expires_at > ?';
const SIZE = 'select count(*) as size from marks where bucket = ? and expires_at > ? and expires_at <= ?';

/** Sets whose members expire: for "only once", "at most so many" and "one instance at a time". */
export class ExpiringSets {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  /** False when the member is there already. */
  async add(bucket: string, member: string, expiresAt: number): Promise<boolean> {
    const lock = `${bucket} ${digest(member)}`;
    const [added] = await this.database.writeAtOnce(lock, this.adding(bucket, member, expiresAt));
    return added === 1;
  }

  /** False when the bucket is full and the member isn't in it. */
  addWithin(limit: number, bucket: string, member: string, expiresAt: number): Promise<boolean> {
    return this.database.write(bucket, async (sql) => {
      if (await sql.get(MEMBER, bucket, digest(member), this.now())) return true;
      // Members that a clock far ahead has added would keep the bucket full until that date.
      const row = await sql.get<{ size: number }>(SIZE, bucket, this.now(), expiresAt + FAR_AHEAD_MS);
      return (row?.size ?? 0) < limit && (await sql.run(...this.adding(bucket, member, expiresAt))) === 1;
    });
  }

  async has(bucket: string, member: string): Promise<boolean> {
    return (await this.database.lookUp(MEMBER, bucket, digest(member), this.now())).length > 0;
  }

  async count(bucket: string): Promise<number> {
    const [row] = await this.database.lookUp<{ size: number }>(SIZE, bucket, this.now(), Number.MAX_SAFE_INTEGER);
    return row?.size ?? 0;
  }

  /** With no member, empties the bucket. */
  async remove(bucket: string, member?: string): Promise<void> {
    await this.database.write(bucket, (sql) =>
      member === undefined
        ? sql.run('delete from marks where bucket = ?', bucket)
        : sql.run('delete from marks where bucket = ? and member = ?', bucket, digest(member)),
    );
  }

  private adding(bucket: string, member: string, expiresAt: number): Statement {
    const ifExpired =
      'on conflict (bucket, member) do update set expires_at = excluded.expires_at where marks.expires_at <= ?';
    return [...insertion('marks', { bucket, member: digest(member), expires_at: expiresAt }, ifExpired), this.now()];
  }
}

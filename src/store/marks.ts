import type { Database, Sql } from './database.js';
import { digest } from './secrets.js';

/** Sets whose members expire: for "only once", "at most so many" and "one instance at a time". */
export class Marks {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  /** False when the member is there already. */
  add(bucket: string, member: string, expiresAt: number): Promise<boolean> {
    return this.database.write(`${bucket} ${digest(member)}`, (sql) => this.insert(sql, bucket, member, expiresAt));
  }

  /** False when the bucket is full and the member isn't in it. */
  addWithin(limit: number, bucket: string, member: string, expiresAt: number): Promise<boolean> {
    return this.database.write(bucket, async (sql) => {
      if (await this.contains(sql, bucket, member)) return true;
      return (await this.size(sql, bucket)) < limit && this.insert(sql, bucket, member, expiresAt);
    });
  }

  has(bucket: string, member: string): Promise<boolean> {
    return this.database.read((sql) => this.contains(sql, bucket, member));
  }

  count(bucket: string): Promise<number> {
    return this.database.read((sql) => this.size(sql, bucket));
  }

  /** With no member, empties the bucket. */
  async remove(bucket: string, member?: string): Promise<void> {
    await this.database.write(bucket, (sql) => {
      const inBucket = sql.deleteFrom('marks').where('bucket', '=', bucket);
      return (member === undefined ? inBucket : inBucket.where('member', '=', digest(member))).execute();
    });
  }

  private async insert(sql: Sql, bucket: string, member: string, expiresAt: number): Promise<boolean> {
    const result = await sql
      .insertInto('marks')
      .values({ bucket, member: digest(member), expires_at: expiresAt })
      .onConflict((conflict) =>
        conflict
          .columns(['bucket', 'member'])
          .doUpdateSet({ expires_at: expiresAt })
          .where('marks.expires_at', '<=', this.now()),
      )
      .executeTakeFirst();
    return result.numInsertedOrUpdatedRows === 1n;
  }

  private async contains(sql: Sql, bucket: string, member: string): Promise<boolean> {
    const row = await sql
      .selectFrom('marks')
      .select('member')
      .where('bucket', '=', bucket)
      .where('member', '=', digest(member))
      .where('expires_at', '>', this.now())
      .executeTakeFirst();
    return row !== undefined;
  }

  private async size(sql: Sql, bucket: string): Promise<number> {
    const row = await sql
      .selectFrom('marks')
      .select((select) => select.fn.countAll<number>().as('size'))
      .where('bucket', '=', bucket)
      .where('expires_at', '>', this.now())
      .executeTakeFirstOrThrow();
    return row.size;
  }
}

import { type Database, GO_AHEAD } from './database.js';
import type { ExpiringRecords } from './expiring-records.js';
import { digest } from './secrets.js';

/** With no answer, a request is working on the form. */
export interface FormRecord {
  sealed?: string;
}

const BYTES_A_MINUTE = 1024 * 1024;

/** The answers to forms, kept for a moment, so that a form that is sent twice takes effect once. */
export class FormAnswers {
  private minute = 0;
  private readonly bytesOf = new Map<string, number>();

  constructor(
    private readonly database: Database,
    private readonly records: ExpiringRecords,
    private readonly now: () => number,
  ) {}

  find(key: string): Promise<FormRecord | undefined> {
    return this.records.get(idOf(key));
  }

  /** True for one caller, who must `keep` or `release` it. `outdated` is an answer that the caller has no use for. */
  claim(key: string, expiresAt: number, outdated?: FormRecord): Promise<boolean> {
    return this.records.swap<FormRecord>(idOf(key), outdated, { state: {}, expiresAt });
  }

  /** Each person has an allowance, and all strangers share one. Past it, the answer is not kept. */
  async keep(key: string, sub: string | undefined, sealed: string, expiresAt: number): Promise<void> {
    if (!this.spend(sub ?? '', sealed.length)) return this.release(key);
    await this.records.put<FormRecord>(idOf(key), { state: { sealed }, expiresAt });
  }

  async release(key: string): Promise<void> {
    const id = idOf(key);
    await this.database.writeAtOnce(id, [`delete from tallies where id = ? and ${GO_AHEAD}`, id]);
  }

  private spend(holder: string, bytes: number): boolean {
    const minute = Math.floor(this.now() / 60_000);
    if (minute !== this.minute) this.bytesOf.clear();
    this.minute = minute;
    const total = (this.bytesOf.get(holder) ?? 0) + bytes;
    if (total <= BYTES_A_MINUTE) this.bytesOf.set(holder, total);
    return total <= BYTES_A_MINUTE;
  }
}

function idOf(key: string): string {
  return `form ${digest(key)}`;
}

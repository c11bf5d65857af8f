import type { ExpiringRecords } from './expiring-records.js';

export interface RecordedSetting {
  shown?: string | string[];
  /** Keyed by `secret`, so that a password can't be guessed from it. */
  signature: string;
}

export interface SettingsRecord {
  /** Absent until a server has started. */
  settings?: [path: string, setting: RecordedSetting][];
  /** Who has saved a change that no instance has loaded yet. A removal has no signature. */
  authors?: [path: string, author: { actor: string; signature?: string; expiresAt: number }][];
}

/** The config as the audit trail knows it, so that a change is recorded by the first instance that sees it. */
export class RecordedSettings {
  constructor(private readonly records: ExpiringRecords) {}

  /** `step` may run more than once. */
  change<Result>(
    scope: string,
    expiresAt: number,
    step: (record: SettingsRecord) => { next: SettingsRecord; result: Result },
  ): Promise<Result> {
    return this.records.changeInTurns(`settings ${scope}`, (stored: SettingsRecord | undefined) => {
      const { next, result } = step(stored ?? {});
      return { result, next: { state: next, expiresAt } };
    });
  }
}

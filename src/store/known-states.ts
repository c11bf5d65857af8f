import type { KnownState } from '../directory/known-state.js';
import { type Database, insertion } from './database.js';

/** Active Directory's tombstone lifetime. A controller that is further behind is never let back in. */
const KEPT_MS = 180 * 24 * 3600_000;

export interface Recalled {
  state: KnownState;
  /** As stored, to notice a write by someone else. */
  text: string;
  /** Half of its time is over, so it should be saved again. */
  isAging: boolean;
}

/** What was recalled of a person earlier in the same request, so that it isn't read again. */
export interface Recollection {
  known: Recalled | undefined;
}

export interface KnownColumns {
  known_state: string | null;
  known_until: number | null;
}

/** For a query that joins `known_states`. */
export const KNOWN_COLUMNS = 'known_states.state as known_state, known_states.expires_at as known_until';

export function recalledFrom(
  { known_state: text, known_until: until }: KnownColumns,
  now: number,
): Recalled | undefined {
  return text === null ? undefined : { state: JSON.parse(text), text, isAging: Number(until) < now + KEPT_MS / 2 };
}

/** One row for each person of an Active Directory domain, with the newest that any controller has said of them. */
export class KnownStates {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  /** Only the sweep makes one expire, so that a wrong clock forgets nothing. */
  async recall(sub: string): Promise<Recalled | undefined> {
    const [row] = await this.database.lookUp<KnownColumns>(
      `select ${KNOWN_COLUMNS} from known_states where sub = ?`,
      sub,
    );
    return row && recalledFrom(row, this.now());
  }

  /** False, with nothing saved, if the row has become something else since it was recalled. */
  async save(sub: string, state: KnownState, earlier: Recalled | undefined): Promise<boolean> {
    const row = { sub, state: JSON.stringify(state), expires_at: this.now() + KEPT_MS };
    const ifUnchanged = `on conflict (sub) do update set state = excluded.state, expires_at = excluded.expires_at
      where known_states.state in (?, excluded.state)`;
    const [saved] = await this.database.writeAtOnce(`known ${sub}`, [
      ...insertion('known_states', row, ifUnchanged),
      earlier?.text ?? null,
    ]);
    return saved === 1;
  }

  /** With no `sub`, everyone. Resolves to how many were known. */
  forget(sub?: string): Promise<number> {
    return this.database.write(`known ${sub}`, (sql) =>
      sub === undefined ? sql.run('delete from known_states') : sql.run('delete from known_states where sub = ?', sub),
    );
  }
}

import { pacer } from '../directory/waiting.js';
import { type Database, GO_AHEAD, insertion, type Statement } from './database.js';

export interface RecordChange<State, Result> {
  result: Result;
  /** Absent: nothing changes. */
  next?: TimedState<State>;
}

interface TimedState<State> {
  state: State;
  expiresAt: number;
}

const FIND = 'select state from tallies where id = ? and expires_at > ?';
const REPLACING = 'on conflict (id) do update set state = excluded.state, expires_at = excluded.expires_at';

/** Small expiring records that all instances change atomically. */
export class ExpiringRecords {
  constructor(
    private readonly database: Database,
    private readonly now: () => number,
  ) {}

  async get<State>(id: string): Promise<State | undefined> {
    const [row] = await this.database.lookUp<{ state: string }>(FIND, id, this.now());
    return row && JSON.parse(row.state);
  }

  change<State, Result>(id: string, step: (state: State | undefined) => RecordChange<State, Result>): Promise<Result> {
    return this.database.write(id, async (sql) => {
      const row = await sql.get<{ state: string }>(FIND, id, this.now());
      const { result, next } = step(row && JSON.parse(row.state));
      if (next) await sql.run(...saving(id, asText(next)));
      return result;
    });
  }

  /**
   * As `change`, for a record of megabytes: requests are served between the steps, which a transaction would not allow.
   * `step` runs again if the record has changed meanwhile.
   */
  async changeInTurns<State, Result>(
    id: string,
    step: (state: State | undefined) => Required<RecordChange<State, Result>>,
  ): Promise<Result> {
    for (const pace = pacer(); ; await pace()) {
      const [row] = await this.database.lookUp<{ state: string }>(FIND, id, this.now());
      await pace();
      const stored = row && JSON.parse(row.state);
      await pace();
      const { result, next } = step(stored);
      await pace();
      if (await this.swapText(id, row?.state, asText(next))) return result;
    }
  }

  async put<State>(id: string, next: TimedState<State>): Promise<void> {
    await this.database.writeAtOnce(id, saving(id, asText(next)));
  }

  /** False, with nothing changed, unless the record is as expected. Undefined expects that there is none. */
  swap<State>(id: string, expected: State | undefined, next: TimedState<State>): Promise<boolean> {
    return this.swapText(id, expected === undefined ? undefined : JSON.stringify(expected), asText(next));
  }

  private async swapText(id: string, expected: string | undefined, next: TimedState<string>): Promise<boolean> {
    const replacing = `update tallies set state = ?, expires_at = ?
      where id = ? and state = ? and expires_at > ? and ${GO_AHEAD}`;
    const statement: Statement =
      expected === undefined
        ? [...saving(id, next, 'where tallies.expires_at <= ?'), this.now()]
        : [replacing, next.state, next.expiresAt, id, expected, this.now()];
    const [changed] = await this.database.writeAtOnce(id, statement);
    return changed === 1;
  }
}

function asText<State>({ state, expiresAt }: TimedState<State>): TimedState<string> {
  return { state: JSON.stringify(state), expiresAt };
}

function saving(id: string, { state, expiresAt }: TimedState<string>, condition = ''): Statement {
  return insertion('tallies', { id, state, expires_at: expiresAt }, `${REPLACING} ${condition}`);
}

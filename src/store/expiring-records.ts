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
      if (next) await sql.run(...saving(id, next));
      return result;
    });
  }

  async put<State>(id: string, next: TimedState<State>): Promise<void> {
    await this.database.writeAtOnce(id, saving(id, next));
  }

  /** False, with nothing changed, unless the record is as expected. Undefined expects that there is none. */
  async swap<State>(id: string, expected: State | undefined, next: TimedState<State>): Promise<boolean> {
    const replacing = `update tallies set state = ?, expires_at = ?
      where id = ? and state = ? and expires_at > ? and ${GO_AHEAD}`;
    const statement: Statement =
      expected === undefined
        ? [...saving(id, next, 'where tallies.expires_at <= ?'), this.now()]
        : [replacing, JSON.stringify(next.state), next.expiresAt, id, JSON.stringify(expected), this.now()];
    const [changed] = await this.database.writeAtOnce(id, statement);
    return changed === 1;
  }
}

function saving<State>(id: string, { state, expiresAt }: TimedState<State>, condition = ''): Statement {
  return insertion('tallies', { id, state: JSON.stringify(state), expires_at: expiresAt }, `${REPLACING} ${condition}`);
}

import pg from 'pg';
import { GO_AHEAD, type Sql, type Statement, StoreUnavailable, type Value } from './database.js';
import type { Lent, Timeouts } from './postgres-pool.js';

export const LOCKING = 'select pg_advisory_xact_lock(hashtextextended(?, 0))';

/** The SQLSTATEs that blame the statement or its values. A missing privilege (42501) is the database's state. */
const OUR_FAULT = /^(08P01|0A|21|22|23|25P02|42(?!501)|54)/;

/** By their text. They are few, as no such text depends on the data. */
const prepared = new Map<string, { name: string; text: string }>();
const joined = new Map<string, string>();

/** One connection, whose statements all go out at once and are answered in order. */
export class Statements implements Sql {
  private readonly client: pg.PoolClient;
  readonly hasPooler: boolean;

  constructor(
    { client, hasPooler }: Lent,
    private readonly timeouts: Timeouts,
  ) {
    this.client = client;
    this.hasPooler = hasPooler;
  }

  async all<Row>(text: string, ...values: Value[]): Promise<Row[]> {
    return (await this.send({ text: numbered(text), values })).rows;
  }

  async get<Row>(text: string, ...values: Value[]): Promise<Row | undefined> {
    return (await this.all<Row>(text, ...values))[0];
  }

  async run(text: string, ...values: Value[]): Promise<number> {
    return (await this.send({ text: numbered(text), values })).rowCount ?? 0;
  }

  /** Each statement must see what was committed before it, whatever the database's default is. */
  begin(): Promise<unknown> {
    // The warning that a commit did not reach the standby must not be hidden.
    const settings = this.hasPooler ? Object.entries({ ...this.timeouts, client_min_messages: 'warning' }) : [];
    const setting = settings.map(([name, value]) => `; set local ${name} = ${value}`).join('');
    return this.run(`begin isolation level read committed${setting}`);
  }

  /** A statement that is a transaction by itself, in one round trip. It is planned once for each connection. */
  async alone<Row>([text, ...values]: Statement): Promise<Row[]> {
    if (!this.hasPooler) return (await this.send({ ...preparedAs(text), values })).rows;
    const [, rows] = await Promise.all([this.begin(), this.all<Row>(text, ...values), this.run('commit')]);
    return rows;
  }

  private async send(query: pg.QueryConfig<Value[]>): Promise<pg.QueryResult> {
    const { stream } = this.client.connection;
    // What is sent in one go shares a packet.
    stream.cork();
    queueMicrotask(() => stream.uncork());
    try {
      return await this.client.query(query);
    } catch (error) {
      throw isOurFault(error) ? error : new StoreUnavailable(error);
    }
  }
}

/** The statements of `writeAtOnce` as one. Its only row has their `counts`. */
export function asOne(lock: string, statements: readonly Statement[]): Statement {
  const key = statements.map(([text]) => text).join(';');
  let text = joined.get(key);
  if (text === undefined) {
    const steps = statements.map(([step], index) => {
      const condition = `exists (select from ${index === 0 ? 'locked' : 'step0'})`;
      return `step${index} as (${step.replace(GO_AHEAD, condition)} returning 1)`;
    });
    const counts = statements.map((_, index) => `(select count(*)::int from step${index})`);
    text = `with locked as materialized (${LOCKING}), ${steps.join(', ')} select array[${counts.join(', ')}] as counts`;
    joined.set(key, text);
  }
  return [text, lock, ...statements.flatMap(([, ...values]) => values)];
}

function preparedAs(text: string): { name: string; text: string } {
  const statement = prepared.get(text) ?? { name: `gatehouse_${prepared.size}`, text: numbered(text) };
  prepared.set(text, statement);
  return statement;
}

function numbered(text: string): string {
  let position = 0;
  return text.replaceAll('?', () => `$${++position}`);
}

function isOurFault(error: unknown): boolean {
  if (!(error instanceof pg.DatabaseError)) return error instanceof TypeError;
  // A pooler's own errors name no routine. A plan is outdated when a newer Gatehouse has changed its table.
  if (error.routine === undefined || error.routine === 'RevalidateCachedQuery') return false;
  return error.severity !== 'FATAL' && OUR_FAULT.test(error.code ?? '');
}

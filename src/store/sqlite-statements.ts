import type Libsql from 'libsql';
import { LRUCache } from 'lru-cache';
import type { Sql, Value } from './database.js';

export type Connection = InstanceType<typeof Libsql>;

type Statement = ReturnType<Connection['prepare']>;

/** The one place through which values reach libsql. Statements are prepared once. */
export function statementsOf(connection: Connection): Sql {
  const cache = new LRUCache<string, Statement>({ max: 200 });
  const execute = async <Result>(
    text: string,
    values: Value[],
    call: (statement: Statement) => unknown,
  ): Promise<Result> => {
    // libsql aborts the whole process when it is given a boolean or a Buffer.
    const unfit = values.findIndex((value) => value !== null && typeof value !== 'string' && !Number.isFinite(value));
    if (unfit !== -1) throw new TypeError(`a value of type ${typeof values[unfit]} cannot be stored`);
    let statement = cache.get(text);
    if (!statement) {
      statement = connection.prepare(text);
      cache.set(text, statement);
    }
    try {
      return call(statement) as Result;
    } catch (error) {
      // A statement that failed may not have been reset.
      cache.delete(text);
      throw error;
    }
  };
  return {
    all: (text, ...values) => execute(text, values, (statement) => statement.all(values)),
    get: (text, ...values) => execute(text, values, (statement) => withoutTiming(statement.get(values))),
    run: (text, ...values) => execute(text, values, (statement) => statement.run(values).changes),
  };
}

/** libsql adds the query's duration to a single row. */
function withoutTiming(found: unknown): unknown {
  if (!found) return undefined;
  const { _metadata, ...row } = found as Record<string, unknown>;
  return row;
}

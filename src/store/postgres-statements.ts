import pg from 'pg';
import { type Sql, StoreUnavailable, type Value } from './database.js';
import type { Lent } from './postgres-pool.js';

/** The SQLSTATEs that blame the statement or its values. A missing privilege (42501) is the database's state. */
const OUR_FAULT = /^(08P01|0A|21|22|23|25P02|42(?!501)|54)/;

function isOurFault(error: unknown): boolean {
  return error instanceof pg.DatabaseError ? OUR_FAULT.test(error.code ?? '') : error instanceof TypeError;
}

export function statementsOf({ client }: Lent): Sql {
  const query = async (text: string, values: Value[]): Promise<pg.QueryResult> => {
    let position = 0;
    const numbered = text.replaceAll('?', () => `$${++position}`);
    try {
      return await client.query(numbered, values);
    } catch (error) {
      throw isOurFault(error) ? error : new StoreUnavailable(error);
    }
  };
  return {
    all: async (text, ...values) => (await query(text, values)).rows,
    get: async (text, ...values) => (await query(text, values)).rows[0],
    run: async (text, ...values) => (await query(text, values)).rowCount ?? 0,
  };
}

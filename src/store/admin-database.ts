import { oneAtATime } from '../directory/waiting.js';
import type { Database, Sql, Statement, Value, Work } from './database.js';

/** The database for admins' work. Its reads are in the background, and its writes take one connection between them. */
export class AdminDatabase implements Database {
  private readonly inTurn = oneAtATime();

  constructor(private readonly database: Database) {}

  read<T>(work: Work<T>): Promise<T> {
    return this.database.readInBackground(work);
  }

  readInBackground<T>(work: Work<T>): Promise<T> {
    return this.database.readInBackground(work);
  }

  lookUp<Row>(text: string, ...values: Value[]): Promise<Row[]> {
    return this.read((sql) => sql.all<Row>(text, ...values));
  }

  write<T>(lock: string, work: Work<T>): Promise<T> {
    return this.inTurn(() => this.database.write(lock, work));
  }

  writeAtOnce(lock: string, ...statements: Statement[]): Promise<number[]> {
    return this.inTurn(() => this.database.writeAtOnce(lock, ...statements));
  }

  hasTable(sql: Sql, name: string): Promise<boolean> {
    return this.database.hasTable(sql, name);
  }

  open(): Promise<void> {
    return this.database.open();
  }

  close(): Promise<void> {
    return this.database.close();
  }
}

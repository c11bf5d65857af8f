import type { ActiveDirectoryConfig, LdapConfig } from '../../config/config.js';
import { type ControllerHealth, type DirectoryContext, DirectoryUnavailable } from '../directory.js';
import { wasNotChecked } from './bind-reasons.js';
import { firstUp } from './choose.js';
import { type Connection, Declined } from './connection.js';
import type { Controller, Pool } from './controller.js';
import { ControllerList } from './controller-list.js';
import { Failover, Final, type Job } from './failover.js';
import { isOutage, problemOf } from './faults.js';
import { Queue } from './queue.js';

const BULK_MS = 30_000;
/** At a slow controller a queue moves slowly, so a request may wait as long as this many answers take. */
const ANSWERS_WAITED = 10;
const CONNECTIONS = 16;
/** A controller that takes longer, and answers one at a time, would run out of time on the last of 16 requests. */
const QUICK_MS = 250;

/** Runs on one lent connection. It must not call `Servers` again, which could wait for itself. */
export type Work<T> = (connection: Connection) => Promise<T>;

/** A domain's servers as one: queues, pools, deadlines and failover. Every outage is `DirectoryUnavailable`. */
export class Servers {
  readonly #domain: string;
  readonly #list: ControllerList;
  readonly #connections: number;
  readonly #reads = new Queue({ running: () => this.#share(1), waiting: 2000, waitMs: 8000 });
  readonly #passwords = new Queue({ running: () => this.#share(1 / 2), waiting: 1000, waitMs: 8000 });
  readonly #bulk = new Queue({ running: () => this.#share(3 / 4), waiting: 100, waitMs: 60_000 });
  readonly #listings = new Queue({ running: 1, waiting: 20, waitMs: 120_000 });
  #controllers: readonly Controller[] = [];
  /** Sees each connection before a long read runs on it. */
  beforeBulk: Work<void> | undefined;

  constructor(config: ActiveDirectoryConfig | LdapConfig, context: DirectoryContext) {
    this.#domain = config.name;
    this.#connections = config.connections ?? CONNECTIONS;
    const newList = (): ControllerList => new ControllerList(config, context);
    this.#list = context.share?.('controllers', newList) ?? newList();
  }

  /** A quick read as the service account. It may run more than once, and on two connections at a time. */
  read<T>(work: Work<T>, only?: string): Promise<T> {
    return this.#run(this.#reads, { pool: 'service', work, only });
  }

  /** A long read, in a queue of its own so that sign-ins never wait behind it. It may run more than once. */
  bulk<T>(work: Work<T>, only?: string): Promise<T> {
    const watched: Work<T> = async (connection) => {
      await this.beforeBulk?.(connection);
      return work(connection);
    };
    return this.#runPatiently(this.#bulk, watched, only);
  }

  /** A read of everyone. One runs at a time, in a queue of its own so that the watch never waits behind it. */
  listing<T>(work: Work<T>): Promise<T> {
    return this.#runPatiently(this.#listings, work);
  }

  #runPatiently<T>(queue: Queue, work: Work<T>, only?: string): Promise<T> {
    return this.#run(queue, {
      pool: 'service',
      only,
      prepare: (connection) => connection.ping(),
      work: (connection) => {
        connection.patience = BULK_MS;
        return work(connection);
      },
    });
  }

  /**
   * Work that carries a person's password, on a connection that has just answered. It runs a second time only
   * after a server has said that it did nothing with the request.
   */
  once<T>(pool: Pool, work: Work<T>, only?: string): Promise<T> {
    return this.#run(this.#passwords, {
      pool,
      only,
      prepare: async (connection) => {
        if (!connection.hasJustAnswered) await connection.ping();
      },
      work: (connection) =>
        work(connection).catch((cause: unknown) => {
          if (wasNotChecked(cause)) throw new Declined(problemOf(cause), { cause });
          throw isOutage(cause) && !(cause instanceof Declined) ? new Final(problemOf(cause), { cause }) : cause;
        }),
    });
  }

  health(): ControllerHealth[] {
    return this.#list.health();
  }

  close(): void {
    this.#list.close();
  }

  /** More requests at once make up for distance, but only add to the load of a controller that is slow. */
  #share(part: number): number {
    const isQuick = (firstUp(this.#controllers)?.pace.lastMs ?? QUICK_MS) < QUICK_MS;
    return Math.ceil((this.#connections * part) / (isQuick ? 1 : 2));
  }

  async #run<T>(queue: Queue, job: Job<T>): Promise<T> {
    const answerMs = firstUp(this.#controllers)?.pace.lastMs ?? 0;
    try {
      return await queue.run(
        async () => {
          const controllers = await this.#list.get();
          this.#controllers = controllers;
          for (const controller of controllers) controller.monitor();
          return new Failover(controllers, job).run();
        },
        Math.round(answerMs * ANSWERS_WAITED),
      );
    } catch (cause) {
      if (cause instanceof DirectoryUnavailable || !isOutage(cause)) throw cause;
      throw new DirectoryUnavailable(this.#domain, problemOf(cause), { cause });
    }
  }
}

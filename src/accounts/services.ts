import type { ClientConfig, Config } from '../config/config.js';
import { DirectoryUnavailable, type Domains } from '../directory/directory.js';
import type { Audit } from '../log/audit.js';
import type { Log } from '../log/log.js';
import type { Policy } from '../policy/decide.js';
import { StoreUnavailable } from '../store/database.js';
import type { Sealer } from '../store/sealer.js';
import type { Store } from '../store/store.js';

/** What a request works with. A reload makes a new one, and a request keeps the one it started with. */
export interface Services {
  config: Config;
  policy: Policy;
  domains: Domains;
  store: Store;
  sealer: Sealer;
  audit: Audit;
  log: Log;
  now(): number;
}

export function findClient(config: Config, id: string | undefined): ClientConfig | undefined {
  return config.clients.find((client) => client.id === id);
}

export class Overloaded extends Error {
  readonly code = 'overloaded';
}

/** What is out of service, in words that are safe for anyone to read. Undefined: the error is no outage. */
export function outageOf(error: unknown): string | undefined {
  if (error instanceof DirectoryUnavailable) return 'the directory is unavailable';
  if (error instanceof StoreUnavailable) return 'the store is unavailable';
  return error instanceof Overloaded ? 'the server is too busy' : undefined;
}

import type { Audit } from '../audit/audit.js';
import type { Config } from '../config/config.js';
import type { Domains } from '../directory/directory.js';
import type { Log } from '../log/log.js';
import type { Policy } from '../policy/policy.js';
import type { Sealer } from '../store/sealer.js';
import type { Store } from '../store/store.js';

/** All the services, for the wiring. A reload makes a new one, and a request keeps the one it started with. */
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

type StorePart<Name> = Name extends `store.${infer Part extends keyof Store}` ? Part : never;

export type Need = Exclude<keyof Services, 'store'> | `store.${keyof Store}`;

/** The services that a function uses, and no others: `Needs<'config' | 'store.sessions'>`. */
export type Needs<Name extends Need> = Pick<Services, Extract<Name, keyof Services>> &
  ([StorePart<Name>] extends [never] ? unknown : { store: Pick<Store, StorePart<Name>> });

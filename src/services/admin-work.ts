import { Exclusions } from '../policy/exclusions.js';
import type { Services } from './services.js';

/** The same services for work that no sign-in and no round of the watch may wait for: the console, and reports. */
export function forAdminWork<Given extends Services>(services: Given): Given {
  const { config, domains, policy, store } = services;
  return {
    ...services,
    domains: domains.forAdmins(),
    store: store.forAdmins(),
    // Whoever needs a group that is being looked up waits for that look-up, in whichever queue it is.
    policy: { ...policy, exclusions: new Exclusions(config, policy.roles, policy.resources) },
  };
}

import { isGuid } from '../../config/shape/ldap-syntax.js';
import { searchInBatches } from '../wire/bulk-search.js';
import { anyOf, batches, holding } from '../wire/filters.js';
import type { Servers } from '../wire/servers.js';
import { isDisabled } from './account.js';

/** It searches the whole domain, a batch a call. */
export function disabledAmong(servers: Servers, baseDn: string, subs: readonly string[]): Promise<string[]> {
  return searchInBatches<string, string>(
    (work) => servers.bulk(work),
    batches(subs.filter(isGuid)),
    async (connection, batch) => {
      const filter = anyOf(batch.map((sub) => holding('objectGUID', sub)));
      const entries = await connection.search({
        base: baseDn,
        filter,
        attributes: ['objectGUID', 'userAccountControl'],
      });
      return entries.filter(isDisabled).flatMap((entry) => entry.text('objectGUID') ?? []);
    },
  );
}

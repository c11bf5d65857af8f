import { expect, test } from 'vitest';
import { DomainChanges } from '../../src/directory/ad/domain-changes.js';
import { Entry } from '../../src/directory/wire/entry.js';

/** A connection to a controller with no changes to show. `onAsked` runs while its highest number is on the way. */
function controller(id, usn, onAsked) {
  const values = {
    dsServiceName: 'CN=NTDS Settings',
    invocationId: Buffer.alloc(16, id),
    highestCommittedUSN: `${usn}`,
  };
  const lookup = async (dn, [name]) => {
    if (name === 'highestCommittedUSN') await onAsked?.();
    return new Entry(dn, new Map([[name.toLowerCase(), [Buffer.from(values[name])]]]));
  };
  return { lookup, searchAll: async () => [] };
}

test("a controller's number is not used at another that a read beside it has gone to", async () => {
  const second = controller(2, 5010);
  let serving = controller(1, 5000, () => {
    serving = second;
    return servers.bulk(async () => {});
  });
  const servers = {
    async bulk(work, connection = serving) {
      await this.beforeBulk(connection);
      return work(connection);
    },
  };
  const changes = new DomainChanges({ servers, layout: async () => ({ info: { baseDn: 'DC=corp' } }) }, false);
  const answers = [await changes.next(), await changes.next(), await changes.next()];
  expect(answers.map(({ isEveryone }) => isEveryone)).toEqual([true, true, false]);
});

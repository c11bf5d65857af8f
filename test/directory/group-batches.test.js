import { Client } from 'ldapts';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { judgeMappings } from '../../src/admin/doctor/mappings.js';
import { checkMappings } from '../../src/policy/mapping-status.js';
import { labDomain } from '../lab/domain.js';
import { uniqueName } from '../lab/ldap-session.js';
import { startSlapd } from '../lab/slapd.js';
import { byDn, byName, bySid, open } from './open.js';
import { settingsOf } from './settings.js';

const SERVERS = { 'Active Directory': () => labDomain(), OpenLDAP: startSlapd };
const MAPPINGS = 1000;

describe.each(Object.keys(SERVERS))('%s', (kind) => {
  const prefix = uniqueName('b');
  let server, groups;

  beforeAll(async () => {
    server = await SERVERS[kind]();
    groups = [];
    for (const index of [0, 1, 2]) groups.push(await server.addGroup({ name: `${prefix}-${index}` }));
  });
  afterAll(() => (server.stop ?? server.close)());

  test('1,000 mappings take a search for each hundred, and each gets its own groups', async () => {
    const [first, second, third] = groups;
    const references = Array.from({ length: MAPPINGS }, (_, index) => {
      if (index % 3 === 0) return byName(`${prefix}-gone${index}`);
      if (index % 3 === 1) return byDn(first.dn.replace(first.name, `${prefix}-gone${index}`));
      return bySid(`S-1-5-21-1-2-3-${index}`);
    });
    const present = new Map([
      [5, [byName(first.name.toUpperCase()), first]],
      [300, [byDn(second.dn.toUpperCase()), second]],
      [601, [byName(`${prefix}-*`), ...groups]],
      [602, [byName(`${prefix}*2`), third]],
      // To a server, a `*` may also stand for nothing.
      [603, [byName(`${third.name}*`)]],
      [999, [third.sid ? bySid(third.sid) : byName(third.name), third]],
    ]);
    for (const [index, [reference]] of present) references[index] = reference;
    const { domains, directory } = open(settingsOf(server));
    await directory.describe();
    const search = vi.spyOn(Client.prototype, 'search');
    onTestFinished(() => search.mockRestore());
    // A look-up of the root tells whether a connection lives.
    const searches = () => search.mock.calls.filter(([base]) => base !== '').length;

    const roles = references.map((reference, index) => ({ role: `role-${index}`, groups: [reference] }));
    const mappings = await checkMappings({ roles, clients: [], domains: [server.config()] }, domains);
    expect(mappings.map((mapping) => mapping.groups.map(({ name }) => name).sort())).toEqual(
      references.map((_, index) => (present.get(index) ?? []).slice(1).map(({ name }) => name)),
    );
    // Ten batches and the patterns. LDAP also asks whether the names that it found are unique.
    expect(searches()).toBeGreaterThanOrEqual(11);
    expect(searches()).toBeLessThanOrEqual(14);

    search.mockClear();
    const findings = await judgeMappings(mappings);
    expect(findings.filter(({ status }) => status === 'ok')).toHaveLength(5);
    // Ten missing names get suggestions, from six searches each.
    expect(searches()).toBeLessThanOrEqual(70);
  });
});

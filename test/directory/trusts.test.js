// Two Samba forests with a real trust. What Gatehouse works out is compared with the tickets of their KDCs.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import {
  addForeignMember,
  changeTrust,
  kerberosSids,
  removeForeignMember,
  setSidHistory,
  startTrustedForests,
} from '../lab/forest-trust.js';
import { startRelay } from '../lab/relay.js';
import { App, spaClient } from '../support/app.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';
import { kinit } from '../support/kerberos.js';
import { refused } from '../support/oauth.js';
import { followed, open, relayTo, UNAVAILABLE, withNoWaitOver } from './open.js';
import { settingsOf } from './settings.js';

const FOREST_TRUST = { trustDirection: 3, trustAttributes: 0x8 };
const STRANGER = { sid: 'S-1-5-21-11-22-33-1200' };
let lab,
  corp,
  partner,
  pat,
  team,
  everyone,
  partnerLocal,
  direct,
  payroll,
  outer,
  byUniversal,
  byPrimary,
  mailing,
  printers;

const local = (name, options) => corp.addGroup({ name, scope: 'local', ...options });
const sidsIn = (domain, sids) => sids.filter((sid) => sid.startsWith(`${domain.sid}-`)).sort();
const idsOf = ({ groups }) => groups.map(({ id }) => id).sort();
const typed = (user) => ({ ...user, name: `PARTNER\\${user.name}` });

/** A person's groups by SID, once all three reads are seen to agree. */
async function groupsOf(home, { sub }) {
  const directory = open([settingsOf(corp), settingsOf(partner)]).domains.get(home.name);
  const ids = idsOf(await directory.read(sub));
  expect(idsOf((await directory.readStatuses([sub]))[0])).toEqual(ids);
  const listed = (await directory.readEveryone(undefined, { links: true })).find((person) => person.sub === sub);
  expect(idsOf(listed)).toEqual(ids);
  expect(listed.links().map(({ group }) => group.id)).toEqual(expect.arrayContaining(ids));
  return ids;
}

async function withTrust(attributes) {
  onTestFinished(() => changeTrust(corp, partner, FOREST_TRUST));
  await changeTrust(corp, partner, attributes);
}

beforeAll(async () => {
  lab = await startTrustedForests();
  ({ corp, partner } = lab);
  pat = await partner.addUser({ name: 'pat' });
  team = await partner.addGroup({ name: 'Clerks', members: [pat] });
  everyone = await partner.addGroup({ name: 'All Staff', scope: 'universal', members: [team] });
  partnerLocal = await partner.addGroup({ name: 'Printers', scope: 'local', members: [pat] });
  direct = await local('DL-Direct');
  payroll = await local('DL-Payroll');
  outer = await local('DL-Finance', { members: [payroll] });
  byUniversal = await local('DL-Intranet');
  byPrimary = await local('DL-Guests');
  mailing = await local('DL-Mail', { distribution: true });
  printers = await local('DL-Printers');
  await corp.addMember(payroll, outer);
  await local('DL-BehindMail', { members: [mailing] });
  await corp.addMember(`CN=Backup Operators,CN=Builtin,${corp.baseDn}`, `<SID=${pat.sid}>`);
  for (const [group, member] of [
    [direct, pat],
    [payroll, team],
    [payroll, STRANGER],
    [byUniversal, everyone],
    [byPrimary, { sid: `${partner.sid}-513` }],
    [mailing, pat],
    [printers, partnerLocal],
  ]) {
    await addForeignMember(corp, group, member);
  }
}, 300_000);

afterAll(async () => {
  await Promise.all([corp?.close(), partner?.close()]);
  await lab?.stop();
});

describe('groups across the trust', () => {
  test('are followed: a change in the trusting domain names the people at home whom it concerns', async () => {
    const [own, inTeam] = [await partner.addUser(), await partner.addUser()];
    const group = await partner.addGroup({ members: [inTeam] });
    const [inner, doomed] = [await local('DL-Followed'), await local('DL-Doomed')];
    const above = await local('DL-AboveFollowed', { members: [inner] });
    for (const member of [own, group]) await addForeignMember(corp, inner, member);
    await addForeignMember(corp, doomed, own);
    const feed = await followed(open([settingsOf(corp), settingsOf(partner)]).domains.get(partner.name));
    const concerned = async () => {
      const { subs, isEveryone } = await feed.next();
      return isEveryone ? 'everyone' : [own, inTeam, pat].filter(({ sub }) => subs.includes(sub));
    };
    expect(await concerned()).toEqual([]);
    await corp.removeMember(above, inner);
    expect(await concerned()).toEqual([own, inTeam]);
    await removeForeignMember(corp, inner, group);
    expect(await concerned()).toEqual([inTeam]);
    await corp.remove(doomed);
    expect((await feed.next()).needsRollCall).toBe(true);
    await feed.rollCall([]);
    expect(await concerned()).toEqual([own]);
  });

  test('are those of the Kerberos ticket: direct, by a global, universal or primary group, and nested', async () => {
    const ids = await groupsOf(partner, pat);
    expect(sidsIn(corp, ids)).toEqual([direct, payroll, outer, byUniversal, byPrimary].map(({ sid }) => sid).sort());
    // Samba 4.17 also sends the domain-local groups of the home domain across. Windows doesn't.
    const ticket = (await kerberosSids(partner, pat, corp)).filter((sid) => sid !== printers.sid);
    expect(sidsIn(corp, ids)).toEqual(sidsIn(corp, ticket));
    expect(ids).not.toContain('S-1-5-32-551');
  });

  test('are those of the ticket in the other direction too, and one person’s are not another’s', async () => {
    const [ann, bob] = [await corp.addUser(), await corp.addUser()];
    const shop = await partner.addGroup({ scope: 'local' });
    await addForeignMember(partner, shop, ann);
    expect(sidsIn(partner, await kerberosSids(corp, ann, partner))).toEqual([shop.sid]);
    expect(sidsIn(partner, await groupsOf(corp, ann))).toEqual([shop.sid]);
    expect(sidsIn(partner, await groupsOf(corp, bob))).toEqual([]);
  });

  test('need a trust in that direction, as a ticket does', async () => {
    await withTrust({ trustDirection: 1 });
    expect(sidsIn(corp, await groupsOf(partner, pat))).toEqual([]);
    await expect(kerberosSids(partner, pat, corp)).rejects.toThrow(/GSS failure/);
  });

  // Samba puts no SID history into tickets, so these follow MS-PAC.
  test('come by SID history only where the trust lets it pass, and never for an administrators’ SID', async () => {
    const [moved, before] = [await partner.addUser(), await corp.addGroup()];
    const above = await corp.addGroup({ members: [before] });
    const share = await local(undefined, { members: [before] });
    await setSidHistory(partner, moved, [before.sid, `${corp.sid}-512`]);
    await setSidHistory(partner, await partner.addGroup({ members: [moved] }), [STRANGER.sid]);
    expect(sidsIn(corp, await groupsOf(partner, moved))).toEqual([byPrimary.sid]);

    await withTrust({ trustAttributes: 0x8 | 0x40 });
    const ids = sidsIn(corp, await groupsOf(partner, moved));
    expect(ids).toEqual([byPrimary, before, share, payroll, outer].map(({ sid }) => sid).sort());
    expect(ids).not.toContain(above.sid);

    await changeTrust(corp, partner, { trustAttributes: 0x8 | 0x40 | 0x4 });
    expect(sidsIn(corp, await groupsOf(partner, moved))).toEqual([byPrimary.sid]);
  });

  test('are not waited for while their domain is known to be down, and a list of everyone is refused', async () => {
    const relay = await relayTo(corp);
    const directory = open([settingsOf(partner), settingsOf(corp, { urls: [relay.url] })]).directory;
    await relay.refuse();
    await expect(directory.readEveryone()).rejects.toMatchObject({ ...UNAVAILABLE, domain: corp.name });
    await relay.stall();
    await withNoWaitOver(500, async () => {
      expect((await directory.read(pat.sub)).outages).toMatchObject([{ domain: corp.name }]);
    });
  });
});

describe('with a server', () => {
  const clients = [
    spaClient(),
    spaClient({ id: 'payslips', allow: ['payroll'], roles: ['payroll'] }),
    spaClient({ id: 'canteen', allow: ['clerk'], roles: ['clerk'] }),
    spaClient({ id: 'news', roles: ['clerk', 'staff'] }),
  ];
  let gatehouse, relay, portal, payslips, canteen, news;
  const offline = { scope: 'openid offline_access' };
  const json = async (...args) => JSON.parse((await gatehouse.run(...args, '--json')).stdout);

  beforeAll(async () => {
    relay = await startRelay({ host: corp.address, port: 636 });
    const kerberos = { keytab: corp.keytab, networks: ['127.0.0.0/8', '::1/128'] };
    const settings = {
      watch: '2s',
      domains: [corp.config({ urls: [relay.url], kerberos }), partner.config({ kerberos })],
      roles: {
        payroll: ['CORP\\DL-Payroll'],
        finance: [outer.dn],
        direct: [direct.sid],
        staff: ['Domain Users'],
        clerk: ['PARTNER\\Clerks'],
        namesake: ['PARTNER\\DL-Payroll*', 'CORP\\Clerks*'],
      },
      clients,
    };
    gatehouse = await startGatehouse((port) => ({ issuer: `http://localhost:${port}`, ...settings }), {
      env: { KRB5_CONFIG: corp.krb5Conf, KRB5RCACHETYPE: 'none' },
    });
    [portal, payslips, canteen, news] = clients.map((client) => new App(gatehouse, client));
  });

  afterAll(() => Promise.all([gatehouse?.stop(), relay?.stop()]));

  test('the token, explain and plan agree', async () => {
    const roles = ['clerk', 'direct', 'finance', 'payroll'];
    expect((await portal.signIn(typed(pat))).id.roles).toEqual(roles);
    expect((await json('explain', 'PARTNER\\pat')).roles).toEqual(roles);
    const { stdout } = await gatehouse.run('explain', 'PARTNER\\pat');
    expect(stdout).toContain('PARTNER\\pat → Clerks → CORP\\DL-Payroll → CORP\\DL-Finance');

    const next = join(gatehouse.configFile, '..', 'next.yaml');
    const config = parse(await readFile(gatehouse.configFile, 'utf8'));
    await writeFile(next, stringify({ ...config, roles: { ...config.roles, intranet: ['CORP\\DL-Intranet'] } }));
    expect((await json('plan', next)).people).toMatchObject([{ sub: pat.sub, roles: { gained: ['intranet'] } }]);
    await writeFile(next, stringify({ ...config, domains: [config.domains[1]] }));
    const { people } = await json('plan', next);
    expect(people.find(({ sub }) => sub === pat.sub).roles.lost).toEqual(['direct', 'finance', 'payroll']);
  });

  test('one keytab serves both forests', async () => {
    const desktop = await kinit(partner, pat, partner.dir);
    const { url, redeem } = portal.request();
    const leftTo = await desktop.curl(url);
    expect((await redeem({ leftTo })).id).toMatchObject({ sub: pat.sub, amr: ['wia'] });
  });

  test('doctor names the trusts and the members from elsewhere, and accepts the keytab', async () => {
    const { stdout, code } = await gatehouse.run('doctor');
    expect(stdout).toContain('two-way forest trust with partner.test, SID filtering is on');
    expect(stdout).toContain('2 members of DL-Direct, DL-Payroll from partner.test');
    expect(stdout).toContain('1 member of DL-Payroll from S-1-5-21-11-22-33, which is not listed');
    expect(code).toBe(0);

    await withTrust({ trustDirection: 1 });
    const oneWay = await gatehouse.run('doctor');
    expect(oneWay.stdout).toContain('from partner.test, who get no role');
    expect(oneWay.stdout).toContain('its keytab has only the key of corp.test');
  });

  test('the watch ends what is lost in the other forest', async () => {
    const user = await partner.addUser();
    await addForeignMember(corp, payroll, user);
    const tokens = await payslips.signIn(typed(user), offline);
    await removeForeignMember(corp, payroll, user);
    await gatehouse.logged({ code: 'access.lost', sub: user.sub });
    expect(await payslips.refresh(tokens)).toMatchObject(refused('invalid_grant'));
  });

  test('while the resource domain is down, what depends on it is 503, the rest goes on, and nothing is lost', async () => {
    const leaver = await partner.addUser();
    await portal.signIn(typed(leaver), offline);
    const [all, guarded, own] = [
      await portal.signIn(typed(pat), offline),
      await payslips.signIn(typed(pat), offline),
      await canteen.signIn(typed(pat), offline),
    ];
    onTestFinished(() => relay.pass());
    await relay.refuse();
    expect((await portal.refresh(all)).status).toBe(503);
    expect((await payslips.refresh(guarded)).status).toBe(503);
    expect((await canteen.refresh(own)).id.roles).toEqual(['clerk']);
    // The global group behind `staff` can hold nobody from here.
    expect((await news.signIn(typed(pat))).id.roles).toEqual(['clerk']);

    // A new process has never seen the domain.
    const explained = await json('explain', 'PARTNER\\pat');
    expect(explained.unknown.map(({ role }) => role)).toEqual(['direct', 'finance', 'namesake', 'payroll', 'staff']);
    expect(explained.apps.map(({ allowed }) => allowed)).toEqual([false, false, true, false]);

    // This also shows that the watch has made a round.
    await partner.disable(leaver);
    await gatehouse.logged({ code: 'access.lost', sub: leaver.sub });

    await relay.pass();
    const back = await eventually(async () => (await payslips.refresh(guarded)).id);
    expect(back.roles).toEqual(['payroll']);
    expect((await portal.refresh(all)).id.roles).toContain('payroll');
  });
});

import { afterAll, beforeAll, expect, test } from 'vitest';
import { labDomain } from '../lab/domain.js';
import { App, webClient } from '../support/app.js';
import { startGatehouse } from '../support/gatehouse.js';
import { Visitor } from '../support/visitor.js';

const corp = labDomain();
const clients = [webClient(), webClient({ id: 'payroll', allow: ['payroll'] })];
let gatehouse, wiki, payroll, staff, clerks, base;

beforeAll(async () => {
  base = await corp.addOu();
  staff = await corp.addOu({ ou: base });
  clerks = await corp.addGroup();
  const mapped = await corp.addGroup({ members: [clerks] });
  const domains = [corp.config({ users: { base: staff.dn, filter: '(employeeType=staff)' } })];
  gatehouse = await startGatehouse({ domains, roles: { payroll: [mapped.name] }, clients, watch: '1s' });
  [wiki, payroll] = clients.map((client) => new App(gatehouse, client));
});

afterAll(() => Promise.all([gatehouse?.stop(), corp.close()]));

const addStaff = () => corp.addUser({ ou: staff, attributes: { employeeType: 'staff' } });
const hasSession = async (visitor) =>
  (await wiki.authorize(visitor, { prompt: 'none' })).page.leftTo.searchParams.has('code');

async function signedIn(user) {
  const visitor = new Visitor(gatehouse.issuer);
  return { user, visitor, tokens: await wiki.signIn(user, { scope: 'openid offline_access' }, visitor) };
}

/** Returns after a round that began after the call. */
async function wholeRound() {
  for (let round = 0; round < 2; round++) {
    const { user } = await signedIn(await addStaff());
    await corp.disable(user);
    await gatehouse.logged({ event: 'access-ended', sub: user.sub });
  }
}

// Each is undone where it can be, so that only the watch can be what keeps the person out.
const CAUSES = [
  ['disabled', /disabled/, corp.disable, corp.enable],
  ['expired', /expired/, corp.expire, corp.unexpire],
  ['deleted', /deleted/, corp.remove],
  ['given a new password', /password was changed/, corp.setPassword],
  ['told to change the password', /must be changed/, corp.requirePasswordChange],
  ['moved out of users.base', /users\.base/, (user) => corp.move(user, base), (user) => corp.move(user, staff)],
  [
    'dropped by users.filter',
    /users\.filter/,
    (user) => corp.modify(user, { employeeType: 'former' }),
    (user) => corp.modify(user, { employeeType: 'staff' }),
  ],
];

async function expectEnded({ user, visitor, tokens }, undo) {
  await undo?.(user);
  expect((await wiki.refresh(tokens)).error).toBe('invalid_grant');
  expect(await hasSession(visitor)).toBe(false);
}

test.for(CAUSES)('someone who is %s loses everything, with no request', async ([, reason, change, undo]) => {
  const person = await signedIn(await addStaff());
  await change(person.user);
  const line = await gatehouse.logged({ event: 'access-ended', sub: person.user.sub });
  expect(line).toMatchObject({ reason: expect.stringMatching(reason), username: `CORP\\${person.user.name}` });
  await expectEnded(person, undo);
});

test("losing an app's role ends that app alone, for good", async () => {
  const user = await addStaff();
  await corp.addMember(clerks, user);
  const { visitor, tokens } = await signedIn(user);
  const { page, redeem } = await payroll.authorize(visitor);
  const guarded = await redeem(page);
  await corp.removeMember(clerks, user);
  await gatehouse.logged({ event: 'access-ended', sub: user.sub, client: 'payroll' });

  await corp.addMember(clerks, user);
  expect((await payroll.refresh(guarded)).error).toBe('invalid_grant');
  expect((await wiki.refresh(tokens)).status).toBe(200);
  expect(await hasSession(visitor)).toBe(true);
});

test('a lock only refuses while it lasts; a rename, and a sign-in with the new password, stay', async () => {
  const [locked, renamed] = await Promise.all([addStaff().then(signedIn), addStaff().then(signedIn)]);
  await Promise.all([corp.lock(locked.user), corp.rename(renamed.user)]);
  const user = await addStaff();
  await signedIn(user);
  await corp.setPassword(user);
  const anew = await signedIn(user);
  await wholeRound();

  expect((await wiki.refresh(locked.tokens)).error_description).toMatch(/locked/);
  expect(await hasSession(locked.visitor)).toBe(false);
  await corp.unlock(locked.user);
  for (const { tokens, visitor } of [locked, renamed, anew]) {
    expect((await wiki.refresh(tokens)).status).toBe(200);
    expect(await hasSession(visitor)).toBe(true);
  }
});

test('an answer with nobody in it, as users.base is gone, ends nothing', async () => {
  const { tokens } = await signedIn(await addStaff());
  const from = gatehouse.log.length;
  const admin = await corp.client();
  const away = `OU=away,${base.dn}`;
  await admin.modifyDN(staff.dn, away);
  await gatehouse.logged({ msg: /watch of corp.test failed/ }, from);
  expect((await wiki.refresh(tokens)).status).toBe(503);
  await admin.modifyDN(away, staff.dn);
  expect((await wiki.refresh(tokens)).status).toBe(200);
});

test('between rounds, a refresh finds each cause by itself', async () => {
  await gatehouse.reconfigure({ watch: '20d' });
  for (const [, reason, change, undo] of CAUSES) {
    const person = await signedIn(await addStaff());
    await change(person.user);
    expect((await wiki.refresh(person.tokens)).error).toBe('invalid_grant');
    await gatehouse.logged({ event: 'access-ended', sub: person.user.sub, reason });
    await expectEnded(person, undo);
  }
});

test('someone outside users.base or users.filter cannot sign in', async () => {
  const outside = await corp.addUser({ ou: base, attributes: { employeeType: 'staff' } });
  for (const user of [outside, await corp.addUser({ ou: staff })]) {
    expect((await wiki.tryPassword(user.name, user.password)).page.alert).toMatch(/^Wrong user name/);
  }
});

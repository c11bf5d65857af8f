// A form that is sent twice takes effect once, and the browser ends up where one click would have taken it.
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startFileDirectory } from '../lab/file-directory.js';
import { App, spaClient } from '../support/app.js';
import { authenticatorOf, enrolAuthenticator, recoveryCodesOn } from '../support/authenticator.js';
import { startGatehouse } from '../support/gatehouse.js';
import { NO_WATCH } from '../support/oauth.js';
import { Visitor } from '../support/visitor.js';

const NEXT = { newPassword: 'An0ther-passw0rd!', confirmPassword: 'An0ther-passw0rd!' };
const directory = startFileDirectory();
const people = Array.from({ length: 30 }, () => directory.addUser());
const expired = Array.from({ length: 3 }, () => directory.addUser());
const admin = directory.addUser();
const admins = directory.addGroup({ members: [admin] });
let gatehouse, second, portal, terminal;

beforeAll(async () => {
  for (const user of expired) directory.requirePasswordChange(user);
  const clients = [spaClient(), { id: 'terminal', type: 'device' }];
  const settings = {
    domains: [directory.settings],
    clients,
    // The second instance doesn't see a changed password, so its watch would end the session that the change opens.
    watch: NO_WATCH,
    roles: { admin: [admins.name] },
    admin: { roles: ['admin'] },
    secret: 'a secret that both instances share, of some length',
  };
  gatehouse = await startGatehouse({ ...settings, store: 'shared.db' });
  second = await startGatehouse({ ...settings, issuer: gatehouse.issuer, store: join(gatehouse.folder, 'shared.db') });
  [portal, terminal] = clients.map((client) => new App(gatehouse, client));
});

afterAll(async () => {
  await second?.stop();
  await Promise.all([gatehouse?.stop(), directory.stop()]);
});

const credentials = ({ name, password }) => ({ username: name, password });
const newVisitor = () => new Visitor(gatehouse.issuer);
const signIn = async (visitor, user) => (await visitor.open('signin')).submit(credentials(user));
const isSignedIn = async (visitor) => (await visitor.open('account')).url.pathname === '/account';
const formOf = (page, action) => page.forms.find((form) => action.test(form.action));

/** Sends a form to the other instance. The browser never gets the answer. */
function sendAndLose(visitor, { action, fields }, typed) {
  // A file directory keeps a changed password in the memory of one instance.
  const { port } = 'newPassword' in typed ? gatehouse : second;
  const twin = Object.assign(newVisitor(), { cookies: new Map(visitor.cookies) });
  const url = Object.assign(new URL(action), { port });
  return twin.request(url, { method: 'POST', body: new URLSearchParams({ ...fields, ...typed }) });
}

describe.for([
  ['at the same moment', (lost, again) => Promise.all([lost, again()]).then(([, page]) => page)],
  ['after its answer was lost', (lost, again) => lost.then(again)],
])('a form sent again %s, to another instance', ([, order]) => {
  const twice = (visitor, page, typed, action = /./) =>
    order(sendAndLose(visitor, formOf(page, action), typed), () => page.submit(typed, { action }));

  test('signs in once, and counts a wrong password once', async () => {
    const [visitor, user] = [newVisitor(), people.pop()];
    const { page, redeem } = await portal.authorize(visitor);
    const refused = await twice(visitor, page, { username: user.name, password: 'wrong' });
    expect(refused.alert).toMatch(/Wrong user name/);
    expect((await redeem(await twice(visitor, refused, credentials(user)))).id.sub).toBe(user.sub);
    expect((await visitor.open('account')).html).not.toContain('end-session');
    const log = [...gatehouse.log, ...second.log];
    expect(log.filter(({ sub, code }) => sub === user.sub && code === 'wrong-password')).toHaveLength(1);
  });

  test('changes a password, expired or not, and stays signed in', async () => {
    const visitor = newVisitor();
    const account = await twice(visitor, await signIn(visitor, expired.pop()), NEXT);
    const typed = {
      password: NEXT.newPassword,
      newPassword: 'A-third-passw0rd!',
      confirmPassword: 'A-third-passw0rd!',
    };
    expect((await twice(visitor, account, typed, /password/)).text).toContain('Your password was changed');
  });

  test('adds one authenticator, shows its recovery codes, takes one of them, and signs out', async () => {
    const [visitor, user] = [newVisitor(), people.pop()];
    const enrol = await (await signIn(visitor, user)).follow('Add a factor');
    const phone = authenticatorOf(enrol);
    expect(authenticatorOf(await visitor.open(enrol.url)).secret).toBe(phone.secret);
    const saved = await twice(visitor, enrol, { code: phone.code() });
    const codes = recoveryCodesOn(saved);
    expect([codes.length, recoveryCodesOn(await visitor.open(saved.url))]).toEqual([10, codes]);
    expect((await visitor.open('account')).text.match(/Authenticator app/g)).toHaveLength(1);
    expect(authenticatorOf(await visitor.open(enrol.url)).secret).not.toBe(phone.secret);

    expect((await twice(visitor, await visitor.open('logout'), {})).text).toContain('You are signed out');
    const account = await twice(visitor, await signIn(visitor, user), { code: codes[0] });
    expect(account.text).toContain('Recovery codes left: 9');
    expect(recoveryCodesOn(await visitor.open(saved.url))).toEqual([]);
  });

  test('revokes once in the console', async () => {
    const [visitor, user] = [newVisitor(), people.pop()];
    await Promise.all([signIn(visitor, admin), signIn(newVisitor(), user)]);
    const page = await visitor.open(`admin/people?user=${user.name}`);
    expect((await twice(visitor, page, {}, /revoke/)).text).toContain('sessions and refresh tokens have ended');
    const revoked = () =>
      [...gatehouse.log, ...second.log].filter(({ sub, code }) => sub === user.sub && code === 'admin.revoked');
    await expect.poll(revoked).toHaveLength(1);
  });

  test('allows a device', async () => {
    const visitor = newVisitor();
    await signIn(visitor, people.pop());
    const device = await terminal.post('/device-authorization', { scope: 'openid' });
    const confirm = await twice(visitor, await visitor.open(device.verification_uri_complete), {});
    expect((await twice(visitor, confirm, {})).text).toContain('is signed in');
  });
});

test('a lost answer goes to no other browser, and not past a sign-out', async () => {
  const [visitor, other, user] = [newVisitor(), newVisitor(), people.pop()];
  const [page] = [await visitor.open('signin'), await other.open('signin')];
  await sendAndLose(visitor, page.forms[0], credentials(user));
  expect((await other.post(page.forms[0].action, { ...page.forms[0].fields, ...credentials(user) })).status).toBe(403);
  await visitor.open('logout');
  expect((await page.submit(credentials(user))).alert).toMatch(/before a sign-out/);
  expect([await isSignedIn(visitor), await isSignedIn(other)]).toEqual([false, false]);
});

test('a lost answer brings back no session that an admin has ended', async () => {
  const [visitor, user] = [newVisitor(), people.pop()];
  const page = await signIn(visitor, user);
  const typed = { password: user.password, ...NEXT };
  await sendAndLose(visitor, formOf(page, /password/), typed);
  await gatehouse.run('revoke', user.name);
  expect((await page.submit(typed)).status).toBe(403);
  expect(await isSignedIn(visitor)).toBe(false);
});

test('the way to the app can be gone again when its answer was lost', async () => {
  const [visitor, user] = [newVisitor(), people.pop()];
  const { page, redeem } = await portal.authorize(visitor);
  const body = new URLSearchParams({ ...page.forms[0].fields, ...credentials(user) });
  const answer = await visitor.request(new URL(page.forms[0].action), { method: 'POST', body });
  await Object.assign(newVisitor(), { cookies: new Map(visitor.cookies) }).open(answer.headers.get('location'));
  expect((await redeem(await page.submit(credentials(user)))).id.sub).toBe(user.sub);
});

test('a second click while the app’s callback loads leads to the app, and Back does not', async () => {
  const [visitor, user] = [newVisitor(), people.pop()];
  const { page } = await portal.authorize(visitor);
  const callback = (await page.submit(credentials(user))).leftTo;
  expect((await page.submit(credentials(user))).leftTo?.href).toBe(`${callback.origin}/`);
  expect((await visitor.open(page.url)).text).toContain('This page has expired');
});

test('error pages name the account that is signed in', async () => {
  const [visitor, user] = [newVisitor(), people.pop()];
  await signIn(visitor, user);
  for (const path of ['nowhere', 'authorize?client_id=unknown', 'logout?id_token_hint=broken']) {
    const [known, stranger] = [await visitor.open(path), await newVisitor().open(path)];
    expect(known.status).toBeGreaterThanOrEqual(400);
    expect(known.text).toContain(`You are signed in as CORP\\${user.name}`);
    expect(stranger.text).not.toContain('signed in as');
  }
});

test('two tabs that a new browser opens at the same moment both work', async () => {
  const [visitor, user] = [newVisitor(), people.pop()];
  const tabs = await Promise.all([visitor.open('signin'), visitor.open('signin')]);
  for (const tab of tabs) expect((await tab.submit(credentials(user))).url.pathname).toBe('/account');
});

test('an authenticator is stored once, whichever code is sent with it', async () => {
  const visitor = newVisitor();
  const enrol = await (await signIn(visitor, people.pop())).follow('Add a factor');
  const phone = await enrolAuthenticator(enrol);
  expect((await enrol.submit({ code: phone.code(1) })).alert).toMatch(/registered already/);
});

test('a new sign-in is shown neither the key nor the recovery codes of the one before', async () => {
  const [visitor, user] = [newVisitor(), people.pop()];
  const first = await (await signIn(visitor, user)).follow('Add a factor');
  const enrol = await (await signIn(visitor, user)).follow('Add a factor');
  const phone = authenticatorOf(enrol);
  expect.soft(phone.secret).not.toBe(authenticatorOf(first).secret);
  const saved = await enrol.submit({ code: phone.code() });
  expect(recoveryCodesOn(saved)).toHaveLength(10);
  expect((await signIn(visitor, user)).url.pathname).toBe('/signin/factor');
  expect(recoveryCodesOn(await visitor.open(saved.url))).toEqual([]);
});

import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { labDomain } from '../lab/domain.js';
import { uniqueName } from '../lab/ldap-session.js';
import { App, webClient } from '../support/app.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';
import { Visitor } from '../support/visitor.js';

// The lab's domain locks at 5, so strangers get 3 wrong passwords and a known browser a 4th.
const STRANGER = 3;
const PER_ADDRESS = 8;
const corp = labDomain();
const client = webClient({ grants: ['password'] });
let gatehouse, app;

beforeAll(async () => {
  const shield = { accountsPerAddress: PER_ADDRESS };
  gatehouse = await startGatehouse({ domains: [corp.config()], clients: [client], shield });
  app = new App(gatehouse, client);
});

afterAll(() => Promise.all([gatehouse?.stop(), corp.close()]));

let addresses = 0;
const from = (address) => ({ 'x-forwarded-for': address });
const elsewhere = () => from(`10.1.${++addresses >> 8}.${addresses & 255}`);
const times = (count, make) => Promise.all(Array.from({ length: count }, (_, index) => make(index)));
const guess = (name, headers = elsewhere()) => app.password({ name, password: uniqueName('Wrong-') }, {}, headers);
const statusOf = async (user, headers = elsewhere()) => (await app.password(user, {}, headers)).status;
const browser = (headers = elsewhere()) => new Visitor(gatehouse.issuer, headers);
const form = async (visitor, name, password) =>
  (await app.tryPassword(name, password, visitor, { prompt: 'login' })).page;

async function mistakesInWindows(user, count) {
  for (let made = 0; made < count; made++) await corp.canBind(user, uniqueName('Wrong-'));
}

async function knownBrowser(user, headers) {
  const visitor = browser(headers);
  expect((await app.signIn(user, {}, visitor)).status).toBe(200);
  return visitor;
}

describe('one account', () => {
  test('40 wrong passwords at once, under every form of the name, lock nobody', async () => {
    const mail = `${uniqueName('m')}@brand.test`;
    const user = await corp.addUser({ attributes: { mail } });
    const names = [user.name, user.name.toUpperCase(), `corp\\${user.name}`, ` ${user.upn} `, mail];
    const answers = await times(40, (index) => guess(names[index % names.length]));

    expect(answers.map(({ error }) => error)).toEqual(Array(40).fill('invalid_grant'));
    expect(await corp.badPasswordCount(user)).toBe(STRANGER);
    expect(await statusOf(user)).toBe(400);
    await gatehouse.logged({ event: 'refusal', sub: user.sub, reason: /shield/ });
    expect(await corp.canBind(user, user.password)).toBe(true);
  });

  test('one wrong password is one failed bind, and the right one starts the count again', async () => {
    const user = await corp.addUser();
    for (let round = 0; round < 3; round++) {
      await guess(user.name);
      expect(await corp.badPasswordCount(user)).toBe(1);
      await guess(user.name);
      expect(await statusOf(user)).toBe(200);
    }
  });

  test('30 right passwords at once all pass, after mistakes too', async () => {
    const user = await corp.addUser();
    await mistakesInWindows(user, 2);
    const office = elsewhere();
    expect(await times(30, () => statusOf(user, office))).toEqual(Array(30).fill(200));
  });

  test.each([1, 2, 4])('%i mistakes made in Windows count too', async (mistakes) => {
    const user = await corp.addUser();
    await mistakesInWindows(user, mistakes);
    await times(10, () => guess(user.name));
    expect(await corp.badPasswordCount(user)).toBe(Math.max(mistakes, STRANGER));
  });

  test('a fine-grained policy sets the allowance, up to shield.attempts, and its window ends the pause', async () => {
    const [strict, lax, brief] = await times(3, () => corp.addUser());
    await corp.addPasswordPolicy({ appliesTo: strict, lockoutThreshold: 3, readable: true });
    await corp.addPasswordPolicy({ appliesTo: lax, lockoutThreshold: 50, readable: true });
    await corp.addPasswordPolicy({ appliesTo: brief, lockoutThreshold: 2, lockoutWindow: 1, readable: true });

    await times(12, () => guess(brief.name));
    await Promise.all([strict, lax].map((user) => times(12, () => guess(user.name))));
    expect(await corp.badPasswordCount(strict)).toBe(1);
    expect(await corp.badPasswordCount(lax)).toBe(7);
    await eventually(async () => (await statusOf(brief)) === 200);
  });

  test('a known browser gets in during the guessing, from the same address, and cannot lock either', async () => {
    const [user, colleague] = await times(2, () => corp.addUser());
    const office = elsewhere();
    const [own, colleagues] = await Promise.all([knownBrowser(user, office), knownBrowser(colleague, office)]);
    await times(10, () => guess(user.name, office));

    expect((await form(colleagues, user.name, user.password)).alert).toMatch(/^Wrong user name or password/);
    const [page] = await Promise.all([form(own, user.name, user.password), times(10, () => guess(user.name, office))]);
    expect(page.leftTo.searchParams.has('code')).toBe(true);

    for (let tries = 0; tries < 5; tries++) await form(own, user.name, 'Wrong-1');
    expect((await form(own, user.name, 'Wrong-2')).alert).toMatch(/^Sign-in is paused/);
    expect(await corp.badPasswordCount(user)).toBe(corp.lockoutThreshold - 1);
  });

  test('a wrong current password on /account cannot lock', async () => {
    const user = await corp.addUser();
    const page = await (await knownBrowser(user)).open('account');
    await times(10, () =>
      page.submit({ password: 'Wrong-1', newPassword: 'New-Pass-1', confirmPassword: 'New-Pass-1' }),
    );
    expect(await corp.isLocked(user)).toBe(false);
  });

  test.each([
    ['the help desk unlocks the account', (user) => corp.lock(user).then(() => corp.unlock(user))],
    ['the help desk sets a new password', (user) => corp.setPassword(user).then(() => corp.unlock(user))],
    ['the person signs in to Windows', (user) => corp.canBind(user, user.password)],
  ])('the pause ends when %s, and the shield then holds again', async (_, relieve) => {
    const user = await corp.addUser();
    await times(5, () => guess(user.name));
    await relieve(user);
    expect(await statusOf(user)).toBe(200);
    await times(20, () => guess(user.name));
    expect(await corp.badPasswordCount(user)).toBe(STRANGER);
  });

  test('the count is in the store: it holds over a restart, where the directory keeps none', async () => {
    const user = await corp.addUser();
    await corp.addPasswordPolicy({ appliesTo: user, lockoutThreshold: 0, readable: true });
    const own = await knownBrowser(user);
    await times(10, () => guess(user.name));
    await gatehouse.halt('SIGKILL');
    await gatehouse.start();
    expect(await statusOf(user)).toBe(400);
    expect((await form(own, user.name, user.password)).leftTo).toBeDefined();
  });
});

test('no answer tells a stranger whether an account exists, or its state', async () => {
  const [plain, paused, locked, disabled, expired, mustChange] = await times(6, () => corp.addUser());
  await Promise.all([corp.disable(disabled), corp.expire(expired), corp.requirePasswordChange(mustChange)]);
  const nobody = uniqueName('nobody');
  await Promise.all([corp.lock(locked), times(6, () => guess(paused.name)), times(6, () => guess(nobody))]);
  const tries = [
    ...[plain, disabled, expired, mustChange].map(({ name }) => ({ name, password: 'Wrong-1' })),
    ...[nobody, `NOWHERE\\${nobody}`, `${nobody}@corp.test`].map((name) => ({ name, password: 'Wrong-1' })),
    { name: plain.name, password: '' },
    paused,
    locked,
  ];
  const seen = await Promise.all(
    tries.map(async (user) => {
      const page = await form(browser(), user.name, user.password);
      const answer = await app.password(user, {}, elsewhere());
      const description = answer.error_description.replace(answer.request_id, '');
      return [page.status, page.text, [...page.headers.keys()], answer.status, answer.error, description];
    }),
  );
  for (const each of seen) expect(each).toEqual(seen[0]);
  expect(gatehouse.output).not.toContain(nobody);
});

describe('one address', () => {
  test('a spray is stopped, while known browsers there and other addresses go on', async () => {
    const [user, victim] = await times(2, () => corp.addUser());
    const own = await knownBrowser(user, from('10.9.0.1'));
    await times(PER_ADDRESS, () => guess(uniqueName('n'), from('10.9.0.1')));

    // Only the last hop is the trusted proxy's word.
    for (const name of [victim.name, uniqueName('n')]) {
      expect(await guess(name, from('10.9.0.2, 10.9.0.1'))).toMatchObject({ status: 429 });
    }
    const page = await form(browser(from('10.9.0.1')), victim.name, victim.password);
    expect([page.status, page.headers.get('retry-after')]).toEqual([429, '900']);
    expect(await corp.badPasswordCount(victim)).toBe(0);
    expect((await form(own, user.name, user.password)).leftTo).toBeDefined();
    expect(await statusOf(victim, from('10.9.0.2'))).toBe(200);
  });

  test('an IPv6 /64 is one address', async () => {
    await times(PER_ADDRESS, (index) => guess(uniqueName('n'), from(`2001:db8:0:1::${index + 1}`)));
    expect((await guess('anyone', from('2001:db8:0:1:ffff::1'))).status).toBe(429);
    expect((await guess('anyone', from('2001:db8:0:2::1'))).status).toBe(400);
  });

  test('an office where everyone mistypes once, and many sign in at once, is not limited', async () => {
    const office = elsewhere();
    const staff = await times(PER_ADDRESS * 2, () => corp.addUser());
    for (let start = 0; start < staff.length; start += 4) {
      const some = staff.slice(start, start + 4);
      await Promise.all(some.map((user) => guess(user.name, office)));
      expect(await Promise.all(some.map((user) => statusOf(user, office)))).toEqual(some.map(() => 200));
    }
    expect(await Promise.all(staff.map((user) => statusOf(user, office)))).toEqual(staff.map(() => 200));
  });

  test('a spray sent all at once gets no further', async () => {
    const sprayer = elsewhere();
    const answers = await times(PER_ADDRESS * 5, () => guess(uniqueName('n'), sprayer));
    expect(answers.filter(({ status }) => status !== 429)).toHaveLength(PER_ADDRESS);
  });
});

test('with the shield off, guesses reach the directory and lock', async () => {
  await gatehouse.reconfigure({ shield: { enabled: false } });
  const user = await corp.addUser();
  for (let tries = 0; tries < corp.lockoutThreshold; tries++) await guess(user.name);
  expect(await corp.isLocked(user)).toBe(true);
});

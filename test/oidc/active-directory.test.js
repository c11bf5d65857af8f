// Each grant that speaks for a person, against a real domain. The other protocol tests use the file directory.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { labDomain } from '../lab/domain.js';
import { App, serviceClient, spaClient, webClient } from '../support/app.js';
import { startGatehouse } from '../support/gatehouse.js';
import { API, NO_WATCH, refused, silently } from '../support/oauth.js';
import { Visitor } from '../support/visitor.js';

const corp = labDomain();
const clients = [
  spaClient({ apis: [API], tokens: { refreshGrace: '5m' } }),
  spaClient({ id: 'strict', tokens: { refreshGrace: '0s' } }),
  spaClient({ id: 'guarded', allow: ['payroll'] }),
  webClient({ id: 'legacy', grants: ['password'] }),
  { id: 'tv', type: 'device', apis: [API] },
  serviceClient({ id: 'orders', serves: [API], apis: ['ledger'], grants: ['token_exchange'] }),
];
let gatehouse, portal, strict, guarded, legacy, tv, orders, team, ann;

async function newSession() {
  const user = await corp.addUser();
  const visitor = new Visitor(gatehouse.issuer);
  return { user, visitor, tokens: await portal.signIn(user, { scope: 'openid offline_access' }, visitor) };
}

beforeAll(async () => {
  ann = await corp.addUser({ attributes: { givenName: 'Ann', mail: 'ann@example.org', department: 'Finance' } });
  team = await corp.addGroup({ members: [ann] });
  const payroll = await corp.addGroup({ members: [team] });
  gatehouse = await startGatehouse({
    watch: NO_WATCH,
    domains: [corp.config()],
    roles: { payroll: payroll.name },
    claims: { department: 'department' },
    apis: [{ id: API }, { id: 'ledger' }],
    clients,
  });
  [portal, strict, guarded, legacy, tv, orders] = clients.map((client) => new App(gatehouse, client));
});

afterAll(() => Promise.all([gatehouse?.stop(), corp.close()]));

describe('a person and their nested role come', () => {
  const person = () => ({ sub: ann.sub, roles: ['payroll'] });

  test('by a code, with their attributes', async () => {
    const { id, access } = await portal.signIn(ann, { scope: 'openid profile email' });
    expect(access).toMatchObject(person());
    expect(id).toMatchObject({ ...person(), given_name: 'Ann', email: 'ann@example.org', department: 'Finance' });
  });

  test('by a password', async () => {
    const { id } = await legacy.password({ ...ann, name: `CORP\\${ann.name}` }, { scope: 'openid' });
    expect(id).toMatchObject({ ...person(), preferred_username: ann.upn });
  });

  test('by a device code', async () => {
    const { user_code, device_code } = await tv.post('/device-authorization', { scope: 'openid' });
    const form = await (await new Visitor(gatehouse.issuer).open('device')).submit({ user_code });
    await (await form.submit({ username: ann.name, password: ann.password })).submit();
    const tokens = await tv.token({ grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code });
    expect(tokens.access).toMatchObject(person());
  });

  test('by a token exchange', async () => {
    const tokens = await orders.token({
      grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
      subject_token: (await portal.signIn(ann)).access_token,
      subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
      resource: 'ledger',
    });
    expect(tokens.access).toMatchObject({ ...person(), aud: 'ledger' });
  });
});

test('the password grant tells a stranger nothing, and stops before the domain locks the account', async () => {
  const user = await corp.addUser();
  const guesses = Array.from({ length: corp.lockoutThreshold + 2 }, (_, n) => ({ ...user, password: `guess-${n}` }));
  const others = [
    { name: `${user.name}x`, password: 'guess' },
    { ...ann, password: '' },
  ];
  const answers = await Promise.all([...guesses, ...others].map((each) => legacy.password(each)));
  const seen = answers.map((answer) => `${answer.error} ${answer.error_description.replace(answer.request_id, '')}`);
  expect([...new Set(seen)]).toEqual([expect.stringMatching(/^invalid_grant wrong user name or password/)]);
  expect(await corp.isLocked(user)).toBe(false);
});

describe('the directory is read again', () => {
  test('a group change shows at once in a refresh, an old session and userinfo', async () => {
    const { user, visitor, tokens } = await newSession();
    const seen = async () => [
      (await portal.refresh(tokens)).access.roles,
      (await silently(portal, visitor)).id.roles,
      (await portal.userinfo(tokens)).roles,
    ];
    await corp.addMember(team, user);
    expect(await seen()).toEqual([['payroll'], ['payroll'], ['payroll']]);
    const atGuarded = await silently(guarded, visitor);
    await corp.removeMember(team, user);
    expect(await guarded.refresh(atGuarded)).toMatchObject(refused('invalid_grant', /roles/));
    expect(await seen()).toEqual([[], [], []]);
  });

  const replace = async (user) => {
    await corp.remove(user);
    await corp.addUser({ name: user.name, password: user.password });
  };
  describe.each([
    ['disabling', corp.disable, corp.enable, /disabled/],
    ['expiry', corp.expire, corp.unexpire, /expired/],
    ['deletion', corp.remove, undefined, /deleted/],
    ['a new account with the name', replace, undefined, /deleted/],
    ['a password change', corp.setPassword, undefined, /password was changed/],
  ])('%s ends both for good', (_name, change, undo, cause) => {
    test('seen first by a refresh', async () => {
      const { user, visitor, tokens } = await newSession();
      await change(user);
      expect(await portal.refresh(tokens)).toMatchObject(refused('invalid_grant', cause));
      await undo?.(user);
      expect(await portal.refresh(tokens)).toMatchObject(refused('invalid_grant'));
      expect((await silently(portal, visitor)).error).toBe('login_required');
      expect((await portal.userinfo(tokens)).status).toBe(401);
    });

    test('seen first by an authorization', async () => {
      const { user, visitor, tokens } = await newSession();
      await change(user);
      expect((await silently(portal, visitor)).error).toBe('login_required');
      await undo?.(user);
      expect((await portal.authorize(visitor)).page.forms[0].fields).toHaveProperty('password');
      expect(await portal.refresh(tokens)).toMatchObject(refused('invalid_grant'));
    });
  });

  test('an account that is disabled between the code and the token gets none', async () => {
    const { user, visitor } = await newSession();
    const { page, redeem } = await portal.authorize(visitor);
    await corp.disable(user);
    expect(await redeem(page)).toMatchObject(refused('invalid_grant', /disabled/));
  });

  test('an account that is disabled between the form and its redirect gets no token', async () => {
    const [user, visitor] = [await corp.addUser(), new Visitor(gatehouse.issuer)];
    visitor.send = async (url, init) => {
      const answer = await fetch(url, init);
      if (init.method === 'POST') await corp.disable(user);
      return answer;
    };
    const { page, redeem } = await portal.tryPassword(user.name, user.password, visitor);
    // A redirect that takes over a second meets the form again.
    if (page.leftTo) expect(await redeem(page)).toMatchObject(refused('invalid_grant', /disabled/));
    else expect(page.forms[0].fields).toHaveProperty('password');
  });

  test('a lock refuses only while it lasts, and spends no token', async () => {
    const { user, visitor } = await newSession();
    const tokens = await silently(strict, visitor);
    await corp.lock(user);
    expect(await strict.refresh(tokens)).toMatchObject(refused('invalid_grant', /locked/));
    expect((await silently(strict, visitor)).error).toBe('login_required');
    await corp.unlock(user);
    expect([(await strict.refresh(tokens)).status, (await silently(strict, visitor)).status]).toEqual([200, 200]);
  });

  test('a rename and a move end nothing, and sub stays', async () => {
    const { user, visitor, tokens } = await newSession();
    await corp.rename(user);
    await corp.move(user, await corp.addOu());
    const person = { sub: tokens.id.sub, preferred_username: user.upn, unique_name: `CORP\\${user.name}` };
    expect((await portal.refresh(tokens)).id).toMatchObject(person);
    expect((await silently(portal, visitor)).id).toMatchObject(person);
  });
});

// Other tests trust these operations to change the domain, so each is checked by the controller's own answer.
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { labDomain } from './domain.js';
import { run } from './workspace.js';

const corp = labDomain('corp');
const groupCount = async (user) => [(await corp.read(user, ['tokenGroups'])).tokenGroups].flat().length;

describe('the lab domains', () => {
  test('are separate', async () => {
    const user = await corp.addUser();
    expect(await corp.canBind(user.upn, user.password)).toBe(true);
    expect(await labDomain('emea').canBind(user.upn, user.password)).toBe(false);
  });

  test('give the GUID that samba-tool prints', async () => {
    const user = await corp.addUser();
    expect(await run('samba-tool', ['user', 'show', user.name, '-s', corp.smbConf])).toContain(
      `objectGUID: ${user.sub}`,
    );
  });

  test.each([
    ['disable', 'enable'],
    ['expire', 'unexpire'],
    ['lock', 'unlock'],
    ['expirePassword', 'setPassword'],
    ['requirePasswordChange', 'setPassword'],
  ])('refuse a bind between %s and %s', async (block, unblock) => {
    const user = await corp.addUser();
    await corp[block](user);
    expect(await corp.canBind(user, user.password)).toBe(false);
    await corp[unblock](user);
    expect(await corp.canBind(user, user.password)).toBe(true);
  });

  test('lock at five wrong passwords, or as a fine-grained policy says', async () => {
    const [plain, strict] = await Promise.all([corp.addUser(), corp.addUser()]);
    await corp.addPasswordPolicy({ appliesTo: strict, lockoutThreshold: 2, readable: true });
    await Promise.all([corp.lock(plain), corp.lock(strict)]);
    expect([await corp.badPasswordCount(plain), await corp.badPasswordCount(strict)]).toEqual([5, 2]);
  });

  test('expire a password as a fine-grained policy says', async () => {
    const user = await corp.addUser();
    await corp.addPasswordPolicy({ appliesTo: user, maxAge: 2 * 86_400 });
    await corp.agePassword(user, 86_400);
    expect(await corp.canBind(user, user.password)).toBe(true);
    await corp.agePassword(user, 3 * 86_400);
    expect(await corp.canBind(user, user.password)).toBe(false);
  });

  test('rename, move and remove entries with awkward names', async () => {
    const ou = await corp.addOu({ name: 'Sales, EU', ou: await corp.addOu() });
    const user = await corp.addUser({ cn: 'Zoë (Ext), Jr', ou: await corp.addOu() });
    await corp.move(user, ou);
    await corp.rename(user);
    expect(user.dn).toBe(`CN=${user.name},${ou.dn}`);
    expect((await corp.identify(user)).sub).toBe(user.sub);
    expect(await corp.canBind(user.upn, user.password)).toBe(true);
    await corp.remove(user);
    await expect(corp.read(user)).rejects.toMatchObject({ code: 32 });
  });

  test('count security groups and the primary group, and no distribution group', async () => {
    const user = await corp.addUser();
    const before = await groupCount(user);
    await corp.addGroup({ members: [user], distribution: true });
    const group = await corp.addGroup({ members: [user] });
    expect(await groupCount(user)).toBe(before + 1);
    await corp.removeMember(group, user);
    expect(await groupCount(user)).toBe(before);
    await corp.setPrimaryGroup(user, group);
    expect(`${corp.sid}-${(await corp.read(user)).primaryGroupID}`).toBe(group.sid);
  });

  test('load users and nested groups in bulk', async () => {
    const [user] = await corp.addUsers(2, { password: 'Bulk-Passw0rd' });
    const before = await groupCount(user);
    await corp.addGroups(20, { members: [user], nested: true });
    expect(await groupCount(user)).toBe(before + 20);
    expect(await corp.canBind(user, user.password)).toBe(true);
    expect((await corp.identify(user)).sub).toBe(user.sub);
  });

  test.each(['corp', 'emea'])('issue tickets that the keytab of %s opens', async (key) => {
    const domain = labDomain(key);
    const user = await domain.addUser();
    const env = { ...process.env, KRB5_CONFIG: domain.krb5Conf, KRB5CCNAME: join(domain.dir, `${user.name}.ccache`) };
    await run('kinit', [`${user.name}@${domain.realm}`], { env, input: user.password });
    expect(await run('kvno', ['-k', domain.keytab, `HTTP/localhost@${domain.realm}`], { env })).toContain(
      'entry valid',
    );
  });
});

// A directory file with the operations of the lab's servers, for the conformance suite.
import { randomUUID } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { newPassword, uniqueName } from '../lab/ldap-session.js';

export function startFileDirectory() {
  const folder = mkdtempSync(join(tmpdir(), 'gatehouse-directory-'));
  const path = join(folder, 'people.yaml');
  const contents = { users: {}, groups: {} };
  const entryOf = ({ name }) => contents.users[name] ?? contents.groups[name];
  const save = () => writeFileSync(path, stringify(contents));
  const set = (entry, fields) => {
    Object.assign(entryOf(entry), fields);
    save();
  };
  const addMember = (group, member) => set(member, { groups: [...entryOf(member).groups, group.name] });
  save();

  return {
    name: 'file.test',
    settings: { kind: 'file', name: 'file.test', path },
    addUser({ name = uniqueName('u'), password = newPassword(), attributes = {} } = {}) {
      const { mail, givenName, sn, ...others } = attributes;
      const id = randomUUID();
      contents.users[name] = { id, password, email: mail, givenName, familyName: sn, attributes: others, groups: [] };
      save();
      return { name, password, sub: id };
    },
    addGroup({ name = uniqueName('g'), members = [] } = {}) {
      contents.groups[name] = { groups: [] };
      for (const member of members) addMember({ name }, member);
      save();
      return { name, dn: `CN=${name},OU=Groups,DC=file,DC=test` };
    },
    addMember,
    removeMember: (group, member) =>
      set(member, { groups: entryOf(member).groups.filter((one) => one !== group.name) }),
    rename(user) {
      const name = uniqueName('r');
      contents.users[name] = entryOf(user);
      this.remove(user);
      user.name = name;
    },
    remove(user) {
      delete contents.users[user.name];
      save();
    },
    setPassword: (user) => set(user, { password: newPassword() }),
    disable: (user) => set(user, { disabled: true }),
    expire: (user) => set(user, { expired: true }),
    lock: (user) => set(user, { locked: true }),
    unlock: (user) => set(user, { locked: false }),
    requirePasswordChange: (user) => set(user, { mustChangePassword: true }),
    stop: () => rmSync(folder, { recursive: true }),
  };
}

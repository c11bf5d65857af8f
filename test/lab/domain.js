// const corp = labDomain('corp');     or 'emea'; or adminOf(await startDomain(…)) for a domain of one's own
//
// Data: name, realm, netbios, baseDn, sid, address, host, url, caFile, service { name, username, password, dn },
//   admin { username, password }, keytab, krb5Conf, lockoutThreshold; config(overrides) is the `domains:` entry.
// Test files share the two domains, so names are random unless given. An entry is a DN or anything with a
// `dn`; rename, move and setPassword update the object that they are given. Durations are in seconds.
//
//   addUser({ name, password, ou, cn, attributes })                    { name, password, dn, sub, sid, upn }
//   addGroup({ name, ou, cn, members, distribution, scope })           { name, dn, sid }
//   addOu({ name, ou })                                                { name, dn }
//   addMember(group, member), removeMember(group, member)              a member, or a list of them
//   setPrimaryGroup(user, group)
//   disable, enable, expire, unexpire, lock, unlock, requirePasswordChange, isLocked, badPasswordCount (user)
//   setPassword(user, password?), canBind(user, password)
//   expirePassword(user), agePassword(user, seconds)                   passwords last 42 days; maxAge must pass one
//   rename(entry, name | { name, cn }), move(entry, ou)                the new DN
//   add(dn, attributes), modify(entry, attributes), read(entry, names), remove(entry), identify(entry), client()
//   addPasswordPolicy({ appliesTo, lockoutThreshold, lockoutWindow, lockoutDuration, maxAge, minAge, minLength,
//     history, complexity, precedence, readable })                     `readable`: by the service account too
//   addUsers(count, options), addGroups(count, options)                see bulk.js
import { inject } from 'vitest';
import { adminOf } from './domain-admin.js';

export { adminOf };

export function labDomain(key = 'corp') {
  const domain = inject('domains')?.[key];
  if (!domain) throw new Error(`There is no lab domain "${key}". Tests outside the unit project have corp and emea.`);
  return adminOf(domain);
}

//   const ldap = await startBigLdap(100_000);     `startSlapd()`, and its `people`
// It has the groups of big-domain.js: teams of 100, nested three deep in `Staff`, and every other person in `Half`.
import { randomUUID } from 'node:crypto';
import { startSlapd } from '../lab/slapd.js';
import { generalizedTime } from '../lab/slapd-admin.js';

const TEAM = 100;

function entry(dn, attributes) {
  const lines = Object.entries(attributes).flatMap(([name, values]) => [values].flat().map((one) => `${name}: ${one}`));
  return `dn: ${dn}\n${lines.join('\n')}\n`;
}

export async function startBigLdap(count) {
  const ldap = await startSlapd();
  const passwordChangedAt = Math.floor(Date.now() / 1000 - 86_400) * 1000;
  const people = Array.from({ length: count }, (_, index) => ({
    dn: `uid=p${index},${ldap.peopleDn}`,
    sub: randomUUID(),
    domain: ldap.name,
    passwordChangedAt,
  }));
  const person = ({ dn, sub }, index) =>
    entry(dn, {
      objectClass: 'inetOrgPerson',
      uid: `p${index}`,
      cn: `Person ${index}`,
      givenName: 'Person',
      sn: index,
      mail: `p${index}@${ldap.name}`,
      entryUUID: sub,
      pwdChangedTime: generalizedTime(passwordChangedAt),
    });
  const named = (cn) => ({ cn, dn: `cn=${cn},${ldap.groupsDn}` });
  const group = ({ cn, dn }, members) =>
    entry(dn, { objectClass: 'groupOfNames', cn, member: members.map((member) => member.dn) });
  const teams = Array.from({ length: Math.ceil(count / TEAM) }, (_, index) => named(`team${index}`));
  const half = people.filter((_, index) => index % 2 === 0);
  const entries = [
    ...people.map(person),
    ...teams.map((team, index) => group(team, people.slice(index * TEAM, (index + 1) * TEAM))),
    group(named('Teams'), teams),
    group(named('Divisions'), [named('Teams')]),
    group(named('Staff'), [named('Divisions')]),
    group(named('Half'), half),
  ];
  await ldap.load(entries.join('\n'));
  return { ...ldap, people };
}

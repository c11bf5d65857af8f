// Thousands of entries, written straight into Samba's database. Part of `adminOf`:
//   const users = await domain.addUsers(10_000, { prefix?, ou?, password?, attributes? });
//   const groups = await domain.addGroups(600, { prefix?, ou?, members?, nested? });
// Names are the prefix and a number. Users have no password unless one is given, as hashing is the slow part.
// `members` go into every group; with `nested`, into the first only, and each group into the next.
import { dnOf, escapeRdn, uniqueName } from './ldap-session.js';
import { run } from './workspace.js';

// Samba's database library has bindings for Python only. A transaction blocks the running controller's
// writes, so each is short.
const OPEN = `
import json, sys
from samba.auth import system_session
from samba.param import LoadParm
from samba.samdb import SamDB

settings = LoadParm()
settings.load(sys.argv[1])
db = SamDB(settings.samdb_url(), session_info=system_session(), lp=settings)
`;

const LOADER = `${OPEN}
entries = json.load(sys.stdin)
for start in range(0, len(entries), 200):
    db.transaction_start()
    for entry in entries[start:start + 200]:
        if 'password' in entry:
            entry['unicodePwd'] = ('"%s"' % entry.pop('password')).encode('utf-16-le')
        db.add(entry)
    db.transaction_commit()

def identify(entry):
    found = db.search(entry['dn'], scope=0, attrs=['objectGUID', 'objectSid'])[0]
    text = lambda name: db.schema_format_value(name, found[name][0]).decode()
    return {'sub': text('objectGUID'), 'sid': text('objectSid')}

json.dump([identify(entry) for entry in entries], sys.stdout)
`;

// Over LDAP, pwdLastSet takes only 0 and -1. The control is Samba's own "bypass password hash".
const BACKDATE = `${OPEN}
db.modify_ldif(sys.stdin.read(), controls=['local_oid:1.3.6.1.4.1.7165.4.3.12:0'])
`;

const NORMAL_ACCOUNT_WITH_LASTING_PASSWORD = 0x10200;
const PASSWORD_NOT_REQUIRED = 0x20;

const python = (script, domain, input) => run('/usr/bin/python3', ['-c', script, domain.smbConf], { input });

export async function writePwdLastSet(domain, user, fileTime) {
  const dn = Buffer.from(dnOf(user)).toString('base64');
  await python(BACKDATE, domain, `dn:: ${dn}\nchangetype: modify\nreplace: pwdLastSet\npwdLastSet: ${fileTime}\n`);
}

export function bulkLoader(domain) {
  const usersDn = `CN=Users,${domain.baseDn}`;

  const named = (count, prefix, ou) =>
    Array.from({ length: count }, (_, index) => `${prefix}${index}`).map((name) => ({
      name,
      dn: `CN=${escapeRdn(name)},${dnOf(ou)}`,
    }));

  async function load(entries) {
    return JSON.parse(await python(LOADER, domain, JSON.stringify(entries)));
  }

  async function addUsers(count, { prefix = `${uniqueName('u')}-`, ou = usersDn, password, attributes } = {}) {
    const users = named(count, prefix, ou).map((user) => ({ ...user, password, upn: `${user.name}@${domain.name}` }));
    const ids = await load(
      users.map(({ name, dn, upn }) => ({
        dn,
        objectClass: 'user',
        sAMAccountName: name,
        userPrincipalName: upn,
        userAccountControl: String(NORMAL_ACCOUNT_WITH_LASTING_PASSWORD | (password ? 0 : PASSWORD_NOT_REQUIRED)),
        ...(password ? { password } : { pwdLastSet: '-1' }),
        ...attributes,
      })),
    );
    return users.map((user, index) => ({ ...user, ...ids[index] }));
  }

  async function addGroups(count, { prefix = `${uniqueName('g')}-`, ou = usersDn, members = [], nested } = {}) {
    const groups = named(count, prefix, ou);
    const ids = await load(
      groups.map(({ name, dn }, index) => {
        const member = (nested && index > 0 ? [groups[index - 1]] : members).map(dnOf);
        return { dn, objectClass: 'group', sAMAccountName: name, ...(member.length > 0 && { member }) };
      }),
    );
    return groups.map((group, index) => ({ ...group, sid: ids[index].sid }));
  }

  return { addUsers, addGroups };
}

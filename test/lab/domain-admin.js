// adminOf(domain): the domain's data, and an administrator's operations on it. domain.js lists them.
import { Control } from 'ldapts';
import { bulkLoader, writePwdLastSet } from './bulk.js';
import { commonOperations, dnOf, escapeRdn, ldapSession, newPassword, splitDn, uniqueName } from './ldap-session.js';
import { run } from './workspace.js';

const DISABLED = 0x2;
const LOCKED = 0x10;
const NORMAL_ACCOUNT = 0x200;
const GROUP_SCOPES = { global: 0x2, local: 0x4, universal: 0x8 };
const SECURITY_GROUP = 0x80000000;
const DAY = 86_400;
const NEVER = '-9223372036854775808';

const unicodePwd = (password) => Buffer.from(`"${password}"`, 'utf16le');
const fileTime = (date) => (BigInt(Number(date)) + 11_644_473_600_000n) * 10_000n;
const interval = (seconds) => BigInt(Math.round(seconds * 1000)) * -10_000n;

/** Has the controller spell out GUID and SID, so that tests don't rely on the decoding that they test. */
class ExtendedDnControl extends Control {
  constructor() {
    super('1.2.840.113556.1.4.529', { critical: true });
  }

  writeControl(writer) {
    const sequenceOfIntegerOne = Buffer.from([0x30, 0x03, 0x02, 0x01, 0x01]);
    writer.writeBuffer(sequenceOfIntegerOne, 0x04);
  }
}

export function adminOf(domain) {
  const session = ldapSession(domain);
  const { add, modify, read } = session;
  const usersDn = `CN=Users,${domain.baseDn}`;
  const readNumber = async (entry, name) => Number((await read(entry, [name]))[name]);
  const isLocked = async (user) => ((await readNumber(user, 'msDS-User-Account-Control-Computed')) & LOCKED) !== 0;
  const addMember = (group, member) => modify(group, { member: [member].flat().map(dnOf) }, 'add');
  const agePassword = (user, seconds) => writePwdLastSet(domain, user, fileTime(Date.now() - seconds * 1000));

  async function identify(entry) {
    const { dn } = await read(entry, ['name'], [new ExtendedDnControl()]);
    return { sub: /<GUID=(.+?)>/.exec(dn)[1], sid: /<SID=(.+?)>/.exec(dn)?.[1] };
  }

  async function addUser({ name = uniqueName('u'), password = newPassword(), ou = usersDn, cn, attributes } = {}) {
    const dn = `CN=${escapeRdn(cn ?? name)},${dnOf(ou)}`;
    const entry = {
      objectClass: 'user',
      sAMAccountName: name,
      userPrincipalName: `${name}@${domain.name}`,
      userAccountControl: NORMAL_ACCOUNT,
      unicodePwd: unicodePwd(password),
      ...attributes,
    };
    await add(dn, entry);
    return { name, password, dn, upn: entry.userPrincipalName, ...(await identify(dn)) };
  }

  async function addGroup(options = {}) {
    const { name = uniqueName('g'), ou = usersDn, cn = name, members = [], scope = 'global' } = options;
    const dn = `CN=${escapeRdn(cn)},${dnOf(ou)}`;
    await add(dn, {
      objectClass: 'group',
      sAMAccountName: name,
      groupType: GROUP_SCOPES[scope] | (options.distribution ? 0 : SECURITY_GROUP),
      member: members.map(dnOf),
      ...options.attributes,
    });
    return { name, dn, sid: (await identify(dn)).sid };
  }

  async function setPrimaryGroup(user, group) {
    // Only a member can have the group as its primary one.
    await addMember(group, user).catch((error) => {
      if (error.name !== 'AlreadyExistsError') throw error;
    });
    await modify(user, { primaryGroupID: (await identify(group)).sid.split('-').at(-1) });
  }

  async function setDisabled(user, disabled) {
    const flags = await readNumber(user, 'userAccountControl');
    await modify(user, { userAccountControl: disabled ? flags | DISABLED : flags & ~DISABLED });
  }

  async function setPassword(user, password = newPassword()) {
    await modify(user, { unicodePwd: unicodePwd(password) });
    if (user.dn) user.password = password;
    return password;
  }

  async function rename(entry, to = uniqueName('r')) {
    const { name, cn = name } = typeof to === 'string' ? { name: to } : to;
    if (name) {
      const hasUpn = (await read(entry, ['userPrincipalName'])).userPrincipalName.length > 0;
      const upn = `${name}@${domain.name}`;
      await modify(entry, { sAMAccountName: name, ...(hasUpn && { userPrincipalName: upn }) });
      if (entry.dn) Object.assign(entry, { name }, hasUpn && { upn });
    }
    return session.changeDn(entry, `CN=${escapeRdn(cn)},${splitDn(dnOf(entry)).parent}`);
  }

  async function addPasswordPolicy({ name = uniqueName('pso'), appliesTo = [], ...policy } = {}) {
    if (policy.maxAge > 0 && policy.maxAge <= DAY) {
      throw new Error(
        'Samba reads a maxAge of a day or less as never. Use expirePassword(user) or agePassword(user, s).',
      );
    }
    const {
      lockoutThreshold = domain.lockoutThreshold,
      lockoutWindow = 1800,
      lockoutDuration = lockoutWindow,
    } = policy;
    const dn = `CN=${escapeRdn(name)},CN=Password Settings Container,CN=System,${domain.baseDn}`;
    await add(dn, {
      objectClass: 'msDS-PasswordSettings',
      'msDS-PasswordSettingsPrecedence': policy.precedence ?? 10,
      'msDS-PasswordReversibleEncryptionEnabled': 'FALSE',
      'msDS-PasswordComplexityEnabled': policy.complexity === false ? 'FALSE' : 'TRUE',
      'msDS-PasswordHistoryLength': policy.history ?? 24,
      'msDS-MinimumPasswordLength': policy.minLength ?? 7,
      'msDS-MinimumPasswordAge': interval(policy.minAge ?? 0),
      'msDS-MaximumPasswordAge': policy.maxAge ? interval(policy.maxAge) : NEVER,
      'msDS-LockoutThreshold': lockoutThreshold,
      'msDS-LockoutObservationWindow': interval(lockoutWindow),
      'msDS-LockoutDuration': interval(lockoutDuration),
      'msDS-PSOAppliesTo': [appliesTo].flat().map(dnOf),
    });
    if (policy.readable) await letEveryoneRead(domain, dn);
    return { name, dn };
  }

  return {
    ...domain,
    ...commonOperations(session, { baseDn: domain.baseDn, isLocked }),
    ...bulkLoader(domain),
    identify,
    addUser,
    addGroup,
    addMember,
    setPrimaryGroup,
    setPassword,
    rename,
    addPasswordPolicy,
    agePassword,
    expirePassword: (user) => agePassword(user, 1000 * DAY),
    removeMember: (group, member) => modify(group, { member: [member].flat().map(dnOf) }, 'delete'),
    disable: (user) => setDisabled(user, true),
    enable: (user) => setDisabled(user, false),
    expire: (user, at = Date.now() - DAY * 1000) => modify(user, { accountExpires: fileTime(at) }),
    unexpire: (user) => modify(user, { accountExpires: 0 }),
    unlock: (user) => modify(user, { lockoutTime: 0 }),
    requirePasswordChange: (user) => modify(user, { pwdLastSet: 0 }),
    badPasswordCount: (user) => readNumber(user, 'badPwdCount'),
    config: (overrides = {}) => ({
      name: domain.name,
      urls: [domain.url],
      ca: domain.caFile,
      username: domain.service.username,
      password: domain.service.password,
      ...overrides,
    }),
  };
}

function letEveryoneRead({ smbConf }, dn) {
  return run('samba-tool', ['dsacl', 'set', '-s', smbConf, `--objectdn=${dn}`, '--sddl=(A;;RPLCLORC;;;AU)']);
}

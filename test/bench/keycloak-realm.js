// A Keycloak realm that does Gatehouse's job: the domain's people, a role through a nested group, rotating refresh tokens.
import { CALLBACK } from '../support/app.js';
import { ROLE } from './domain.js';
import { CLIENT } from './peer.js';

const GROUP = 'Payroll';

async function adminApi(origin, { username, password }) {
  async function call(path, init) {
    const response = await fetch(`${origin}/${path}`, init);
    const text = await response.text();
    if (!response.ok) throw new Error(`Keycloak answered ${path} with ${response.status} ${text}`);
    return text ? JSON.parse(text) : undefined;
  }
  const { access_token: token } = await call('realms/master/protocol/openid-connect/token', {
    method: 'POST',
    body: new URLSearchParams({ client_id: 'admin-cli', grant_type: 'password', username, password }),
  });
  const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
  return (method, path, body) => call(`admin/realms/${path}`, { method, headers, body: JSON.stringify(body) });
}

const realmOf = (name) => ({
  id: name,
  realm: name,
  enabled: true,
  revokeRefreshToken: true,
  roles: { realm: [{ name: ROLE }] },
  groups: [{ name: GROUP, realmRoles: [ROLE] }],
  users: [
    { username: `service-account-${CLIENT.id}`, enabled: true, serviceAccountClientId: CLIENT.id, realmRoles: [ROLE] },
  ],
  clients: [
    {
      clientId: CLIENT.id,
      secret: CLIENT.secret,
      redirectUris: [CALLBACK],
      directAccessGrantsEnabled: true,
      serviceAccountsEnabled: true,
    },
  ],
});

const directoryOf = (domain, cachePolicy) => ({
  vendor: 'ad',
  connectionUrl: domain.url,
  connectionPooling: true,
  authType: 'simple',
  bindDn: domain.service.username,
  bindCredential: domain.service.password,
  usersDn: `CN=Users,${domain.baseDn}`,
  searchScope: 2,
  userObjectClasses: 'person, organizationalPerson, user',
  usernameLDAPAttribute: 'sAMAccountName',
  rdnLDAPAttribute: 'cn',
  uuidLDAPAttribute: 'objectGUID',
  editMode: 'READ_ONLY',
  importEnabled: true,
  cachePolicy,
});

const groupsOf = (domain) => ({
  mode: 'READ_ONLY',
  'groups.dn': `CN=Users,${domain.baseDn}`,
  // Only the group that gives the role, which is the least work for it.
  'groups.ldap.filter': `(cn=${GROUP})`,
  'group.object.classes': 'group',
  'group.name.ldap.attribute': 'cn',
  'preserve.group.inheritance': false,
  'membership.ldap.attribute': 'member',
  'membership.attribute.type': 'DN',
  'membership.user.ldap.attribute': 'cn',
  'user.roles.retrieve.strategy': 'LOAD_GROUPS_BY_MEMBER_ATTRIBUTE_RECURSIVELY',
});

export async function addRealm({ origin, admin, domain }, name, cachePolicy) {
  const api = await adminApi(origin, admin);
  async function addComponent(parentId, providerType, providerId, settings) {
    const id = `${name}-${providerId}`;
    const config = Object.fromEntries(Object.entries(settings).map(([key, value]) => [key, [`${value}`]]));
    await api('POST', `${name}/components`, { id, name: providerId, parentId, providerType, providerId, config });
    return id;
  }
  await api('POST', '', realmOf(name));
  // The callers have no mail address or surname, which it would stop to ask for.
  await api('DELETE', `${name}/authentication/required-actions/VERIFY_PROFILE`);
  const storage = 'org.keycloak.storage';
  const directory = await addComponent(
    name,
    `${storage}.UserStorageProvider`,
    'ldap',
    directoryOf(domain, cachePolicy),
  );
  await addComponent(directory, `${storage}.ldap.mappers.LDAPStorageMapper`, 'group-ldap-mapper', groupsOf(domain));
}

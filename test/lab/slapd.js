// A real OpenLDAP with TLS and the ppolicy overlay. slapd-admin.js lists its operations.
//   const ldap = await startSlapd();         or ({ name: 'ldap.test', anonymous: true, hidden: ['mail'], dynlist: true })
//   const user = await ldap.addUser();
//   ldap.config()                            the `domains:` entry; ldap.url is ldaps://, ldap.startTlsUrl is ldap://
//   await ldap.load(ldif);                   for very many entries; it restarts the server
//   await ldap.stop();
// Five wrong passwords lock an account, and a password lasts 42 days. The service account can only read,
// and gets 500 entries from a search that doesn't page.
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createCa, issueCertificate } from './certificates.js';
import { accepts, claimAddress, freePort } from './ports.js';
import { slapdAdminOf } from './slapd-admin.js';
import { createWorkspace, findProgram, run } from './workspace.js';

function slapdConf({ dir, baseDn, policiesDn, admin, service, caFile, anonymous, hidden, dynlist }, tls) {
  return `${['core', 'cosine', 'inetorgperson', 'nis', 'dyngroup'].map((name) => `include /etc/ldap/schema/${name}.schema`).join('\n')}
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload ppolicy
moduleload dynlist
pidfile ${dir}/slapd.pid
TLSCACertificateFile ${caFile}
TLSCertificateFile ${tls.certFile}
TLSCertificateKeyFile ${tls.keyFile}
security simple_bind=128
sizelimit size.soft=500 size.hard=500 size.prtotal=unlimited

database mdb
directory ${dir}/data
maxsize 1073741824
dbnosync
suffix "${baseDn}"
rootdn "${admin.username}"
rootpw ${admin.password}
index objectClass,uid,cn,mail,member,memberUid,gidNumber,entryUUID eq
access to attrs=${['userPassword', 'pwdHistory', ...hidden]} by self =xw by anonymous auth by * none
access to * by dn.exact="${service.username}" read by self read by anonymous ${anonymous ? 'read' : 'auth'} by * none

overlay ppolicy
ppolicy_default "cn=default,${policiesDn}"
ppolicy_hash_cleartext
ppolicy_use_lockout
${dynlist ? '\noverlay dynlist\ndynlist-attrset groupOfURLs memberURL member' : ''}
`;
}

async function populate(ldap) {
  const [dc] = ldap.name.split('.');
  await ldap.add(ldap.baseDn, { objectClass: ['dcObject', 'organization'], dc, o: ldap.name });
  for (const name of ['people', 'groups', 'policies']) await ldap.addOu({ name });
  await ldap.addPasswordPolicy({ name: 'default' });
  await ldap.add(ldap.service.username, {
    objectClass: ['organizationalRole', 'simpleSecurityObject'],
    cn: ldap.service.name,
    userPassword: ldap.service.password,
  });
}

export async function startSlapd({ name = 'ldap.test', anonymous = false, hidden = [], dynlist = false } = {}) {
  const { address, release } = await claimAddress();
  const workspace = await createWorkspace('slapd');
  const { dir } = workspace;
  const baseDn = `dc=${name.split('.').join(',dc=')}`;

  return workspace.setUp(async () => {
    const ca = await createCa(dir);
    const port = await freePort(address);
    let startTlsPort = port;
    while (startTlsPort === port) startTlsPort = await freePort(address);
    const server = {
      name,
      baseDn,
      peopleDn: `ou=people,${baseDn}`,
      groupsDn: `ou=groups,${baseDn}`,
      policiesDn: `ou=policies,${baseDn}`,
      address,
      port,
      startTlsPort,
      url: `ldaps://${address}:${port}`,
      startTlsUrl: `ldap://${address}:${startTlsPort}`,
      caFile: ca.certFile,
      admin: { username: `cn=admin,${baseDn}`, password: 'Lab-Root-Passw0rd' },
      service: { name: 'svc-gatehouse', username: `cn=svc-gatehouse,${baseDn}`, password: 'Lab-Bind-Passw0rd' },
      lockoutThreshold: 5,
      anonymous,
      hidden,
      dynlist,
      dir,
    };
    const conf = join(dir, 'slapd.conf');
    await mkdir(join(dir, 'data'));
    await writeFile(conf, slapdConf(server, await issueCertificate(ca, dir, [name, address])));
    // Any debug level keeps it in the foreground; "none" still logs why it would not start.
    const start = () =>
      workspace.start('slapd', ['-f', conf, '-h', `${server.url} ${server.startTlsUrl}`, '-d', 'none'], {
        ready: () => accepts(address, port),
      });
    await start();

    const ldap = slapdAdminOf(server);
    await populate(ldap);
    const stop = async () => {
      await ldap.close();
      await workspace.remove().finally(release);
    };
    const load = async (ldif) => {
      await ldap.close();
      await workspace.stop();
      await run(findProgram('slapadd'), ['-q', '-f', conf], { input: ldif });
      await start();
    };
    return { ...ldap, load, stop };
  });
}

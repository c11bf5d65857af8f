// A real Active Directory domain on a loopback address of its own. Needs root, and takes some seconds.
//   const domain = await startDomain({ realm: 'OWN.TEST', netbios: 'OWN' });
//   const user = await adminOf(domain).addUser();      see domain.js
//   await domain.kill(); await domain.start();         SIGKILL, and a start on the same data
//   await domain.stop();
// `ca` is another domain's `ca`, for two that share one. Most tests want `labDomain` instead.
import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createCa, issueCertificate } from './certificates.js';
import { adminOf } from './domain-admin.js';
import { accepts, claimAddress } from './ports.js';
import { createWorkspace, findProgram, run } from './workspace.js';

const LOCKOUT_THRESHOLD = 5;
const AES_KEYS = '24';
const NORMAL_ACCOUNT_WITH_LASTING_PASSWORD = '66048';

/** Why no domain can be started here, or undefined if one can. */
export function sambaObstacle() {
  if (process.platform !== 'linux') return 'Samba runs as a domain controller on Linux only';
  if (process.getuid() !== 0) return 'a domain controller needs root, for ports 88, 389 and 636';
  if (!findProgram('samba') || !findProgram('samba-tool')) return 'Samba is not installed (node test/lab/install.js)';
  return undefined;
}

/** The text of a krb5.conf for these domains. The first is the default realm. */
export function krb5ConfFor(domains) {
  return `[libdefaults]
  default_realm = ${domains[0].realm}
  dns_lookup_kdc = false
  dns_lookup_realm = false
  dns_canonicalize_hostname = false
  rdns = false
  qualify_shortname = ""
  udp_preference_limit = 1

[realms]
${domains.map(({ realm, address }) => `  ${realm} = {\n    kdc = ${address}\n  }\n`).join('')}`;
}

/** Runs `samba-tool domain provision` or `join`, for a controller that keeps to its own folder and address. */
export async function createController(domain, command, services = 'ldap kdc') {
  const { dir, address, smbConf } = domain;
  const tls = await issueCertificate(domain.ca, dir, [domain.host, address]);
  const options = {
    interfaces: `${address}/8`,
    'bind interfaces only': 'yes',
    'server services': services,
    'prefork children': '2',
    'ldb:nosync': 'true',
    'pid directory': dir,
    'log file': join(dir, 'samba.log'),
    'ncalrpc dir': join(dir, 'ncalrpc'),
    'tls keyfile': tls.keyFile,
    'tls certfile': tls.certFile,
    'tls cafile': domain.caFile,
  };
  await mkdir(join(dir, 'etc'));
  await writeFile(smbConf, '');
  await run('samba-tool', [
    ...['domain', ...command, `--targetdir=${dir}`, '-s', smbConf, '--dns-backend=NONE'],
    ...Object.entries(options).map(([key, value]) => `--option=${key}=${value}`),
  ]);
}

export function startController(workspace, { smbConf, address }) {
  return workspace.start('samba', ['-s', smbConf, '-F', '--no-process-group', '--debug-stdout'], {
    ready: async () => (await accepts(address, 636)) && accepts(address, 88),
  });
}

function provision(domain, services, backend = 'tdb') {
  const command = [
    ...['provision', '--server-role=dc', '--host-name=dc1', `--host-ip=${domain.address}`],
    ...[`--realm=${domain.realm}`, `--domain=${domain.netbios}`, `--adminpass=${domain.admin.password}`],
    `--backend-store=${backend}`,
  ];
  return createController(domain, command, services);
}

async function prepare(domain) {
  const admin = adminOf(domain);
  try {
    await admin.modify(domain.baseDn, { lockoutThreshold: LOCKOUT_THRESHOLD, minPwdAge: 0 });
    const { dn } = await admin.addUser({
      name: domain.service.name,
      password: domain.service.password,
      attributes: {
        userAccountControl: NORMAL_ACCOUNT_WITH_LASTING_PASSWORD,
        servicePrincipalName: 'HTTP/localhost',
        'msDS-SupportedEncryptionTypes': AES_KEYS,
      },
    });
    domain.service.dn = dn;
    domain.sid = (await admin.identify(domain.baseDn)).sid;
  } finally {
    await admin.close();
  }
  await run('samba-tool', [
    'domain',
    'exportkeytab',
    domain.keytab,
    '--principal=HTTP/localhost',
    '-s',
    domain.smbConf,
  ]);
  await writeFile(domain.krb5Conf, krb5ConfFor([domain]));
}

export async function startDomain({ realm = 'CORP.TEST', netbios = realm.split('.')[0], ca, services, backend } = {}) {
  const { address, release } = await claimAddress();
  const workspace = await createWorkspace('samba');
  const { dir } = workspace;
  const name = realm.toLowerCase();

  return workspace.setUp(async () => {
    const authority = ca ?? (await createCa(dir));
    const domain = {
      name,
      realm,
      netbios,
      baseDn: `DC=${name.split('.').join(',DC=')}`,
      address,
      host: `dc1.${name}`,
      url: `ldaps://${address}`,
      ca: authority,
      caFile: authority.certFile,
      admin: { username: `Administrator@${name}`, password: 'Lab-Root-Passw0rd' },
      service: { name: 'svc-gatehouse', username: `svc-gatehouse@${name}`, password: `Lab-Bind-Passw0rd-${netbios}` },
      lockoutThreshold: LOCKOUT_THRESHOLD,
      keytab: join(dir, 'http.keytab'),
      krb5Conf: join(dir, 'krb5.conf'),
      smbConf: join(dir, 'etc', 'smb.conf'),
      dir,
    };
    await provision(domain, services, backend);
    const start = () => startController(workspace, domain);
    await start();
    await prepare(domain);
    return { ...domain, kill: workspace.stop, start, stop: () => workspace.remove().finally(release) };
  });
}

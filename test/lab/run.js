// npm run lab
// Starts the domain CORP.TEST with sample people, writes a config for it, and runs until Ctrl-C.
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { stringify } from 'yaml';
import { adminOf } from './domain-admin.js';
import { sambaObstacle, startDomain } from './samba.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const FOLDER = join(ROOT, '.lab');
const PASSWORD = 'Lab-Passw0rd';
const SAMPLE_APP = 'http://localhost:4000/demo/';
const API = 'https://api.corp.test';

async function addSamples(corp) {
  const [staff, groups] = [await corp.addOu({ name: 'Staff' }), await corp.addOu({ name: 'Groups' })];
  const addPerson = (name, givenName, sn) => {
    const cn = `${givenName} ${sn}`;
    const attributes = { givenName, sn, displayName: cn, mail: `${name}@${corp.name}` };
    return corp.addUser({ name, password: PASSWORD, ou: staff, cn, attributes });
  };
  const ann = await addPerson('ann', 'Ann', 'Archer');
  const admin = await addPerson('admin', 'Alex', 'Admin');
  await addPerson('bob', 'Bob', 'Baker');
  const clerks = await corp.addGroup({ name: 'Payroll Clerks', ou: groups, members: [ann] });
  await corp.addGroup({ name: 'Payroll', ou: groups, members: [clerks] });
  await corp.addGroup({ name: 'Gatehouse Admins', ou: groups, members: [admin] });
}

function configFor(corp) {
  return {
    issuer: 'http://localhost:4000',
    domains: [corp.config()],
    roles: { payroll: ['CORP\\Payroll'], staff: ['Domain Users'], 'gatehouse-admin': ['CORP\\Gatehouse Admins'] },
    admin: { roles: ['gatehouse-admin'] },
    apis: [{ id: API }],
    clients: [
      {
        id: 'portal',
        name: 'Staff portal',
        type: 'spa',
        redirectUris: [SAMPLE_APP],
        logoutUris: [SAMPLE_APP],
        apis: [API],
      },
    ],
  };
}

const obstacle = sambaObstacle();
if (obstacle) {
  console.error(`The lab cannot run: ${obstacle}.`);
  process.exit(1);
}

const interrupted = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
console.log('Provisioning CORP.TEST…');
const domain = await startDomain({ realm: 'CORP.TEST', netbios: 'CORP' });
const file = join(FOLDER, 'gatehouse.yaml');
try {
  const corp = adminOf(domain);
  await addSamples(corp);
  await corp.close();
  await mkdir(FOLDER, { recursive: true });
  await writeFile(file, stringify(configFor(corp)), { mode: 0o600 });
  console.log(`
CORP.TEST is running at ${domain.url}. In another terminal:

  node dist/bin/gatehouse.cjs demo --config ${relative(ROOT, file)}
  node dist/bin/gatehouse.cjs explain ann --config ${relative(ROOT, file)}

Then open ${SAMPLE_APP}. Every password is ${PASSWORD}

  ann     in Payroll Clerks, which is in Payroll: has the role payroll
  bob     in no group but Domain Users
  admin   may open http://localhost:4000/admin

To change the domain:

  samba-tool group removemembers 'Payroll Clerks' ann -s ${domain.smbConf}

To try "gatehouse init" instead:

  domain           ${corp.name}
  controller       ${domain.address}
  service account  ${domain.service.username}
  its password     ${domain.service.password}
  its authority    ${domain.caFile} (for --ca)
  console group    Gatehouse Admins

For Windows sign-in, HTTP/localhost exists already:

  keytab           ${domain.keytab}
  a ticket         KRB5_CONFIG=${domain.krb5Conf} kinit ann@CORP.TEST

Ctrl-C stops the domain and deletes it.`);
  await interrupted;
} finally {
  await domain.stop();
  await rm(file, { force: true });
}

// node test/bench/big-domain.js [PEOPLE]     builds the domain, or grows it; a build that is cut off can go on
//   const domain = await startBigDomain(20_000);     a running copy of it, which may be changed
// Each person is in a team of 100, the teams are nested three deep in `Staff`, and every other person is in `Half`.
// It is kept in $GATEHOUSE_BENCH_CACHE, or else in the temp folder.
import { existsSync } from 'node:fs';
import { readFile, rename, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { issueCertificate } from '../lab/certificates.js';
import { adminOf } from '../lab/domain-admin.js';
import { claimAddress } from '../lab/ports.js';
import { startController, startDomain } from '../lab/samba.js';
import { createWorkspace, run } from '../lab/workspace.js';

const CACHE = process.env.GATEHOUSE_BENCH_CACHE ?? join(tmpdir(), 'gatehouse-big-domain');
const MANIFEST = join(CACHE, 'domain.json');
const STEP = 1000;

// One transaction, so a step is there whole or not at all.
const GROW = `
import sys, ldb
from samba.auth import system_session
from samba.param import LoadParm
from samba.samdb import SamDB

settings = LoadParm()
settings.load(sys.argv[1])
db = SamDB(settings.samdb_url(), session_info=system_session(), lp=settings)
dn = lambda name: 'CN=%s,CN=Users,%s' % (name, db.domain_dn())
first, end = int(sys.argv[2]), int(sys.argv[3])
if db.search(expression='sAMAccountName=p%d' % first, attrs=['cn']): sys.exit()

def join(group, names):
    change = ldb.Message(ldb.Dn(db, dn(group)))
    change['member'] = ldb.MessageElement([dn(name) for name in names], ldb.FLAG_MOD_ADD, 'member')
    db.modify(change)

people = ['p%d' % number for number in range(first, end)]
teams = {'team%d' % ((first + at) // 100): people[at:at + 100] for at in range(0, len(people), 100)}
db.transaction_start()
for name in people:
    db.add({'dn': dn(name), 'objectClass': 'user', 'sAMAccountName': name, 'userAccountControl': '66080', 'pwdLastSet': '-1'})
for name, members in teams.items():
    db.add({'dn': dn(name), 'objectClass': 'group', 'sAMAccountName': name, 'member': [dn(each) for each in members]})
join('Teams', teams)
join('Half', people[::2])
db.transaction_commit()
`;

/** Copies a stopped controller's folder, and gives what describes the copy. */
async function copy(domain, dir, address = domain.address) {
  await run('cp', ['-a', `${domain.dir}/.`, dir]);
  const moved = (text) => text.replaceAll(domain.dir, dir).replaceAll(domain.address, address);
  const copied = JSON.parse(moved(JSON.stringify(domain)));
  await writeFile(copied.smbConf, moved(await readFile(copied.smbConf, 'utf8')));
  return copied;
}

async function provision() {
  // LMDB is Samba's store for large domains, and the only one whose index serves `uSNChanged>=`.
  const domain = await startDomain({ realm: 'BIG.TEST', backend: 'mdb' });
  try {
    const admin = adminOf(domain);
    const teams = await admin.addGroup({ name: 'Teams' });
    const divisions = await admin.addGroup({ name: 'Divisions', members: [teams] });
    await admin.addGroup({ name: 'Staff', members: [divisions] });
    await admin.addGroup({ name: 'Half' });
    await admin.close();
    await domain.kill();
    await rm(CACHE, { recursive: true, force: true });
    return { ...(await copy(domain, CACHE)), people: 0 };
  } finally {
    await domain.stop();
  }
}

async function build(people) {
  const domain = existsSync(MANIFEST) ? JSON.parse(await readFile(MANIFEST, 'utf8')) : await provision();
  while (domain.people < people) {
    await run('/usr/bin/python3', ['-c', GROW, domain.smbConf, domain.people, domain.people + STEP]);
    domain.people += STEP;
    await writeFile(`${MANIFEST}.new`, JSON.stringify(domain));
    await rename(`${MANIFEST}.new`, MANIFEST);
    console.error(`${CACHE} has ${domain.people} people`);
  }
  return domain;
}

/** `people` of the result is at least as many as were asked for. */
export async function startBigDomain(people) {
  const cached = await build(people);
  const { address, release } = await claimAddress();
  const workspace = await createWorkspace('samba');
  return workspace.setUp(async () => {
    const domain = await copy(cached, workspace.dir, address);
    await issueCertificate(domain.ca, domain.dir, [domain.host, address]);
    await startController(workspace, domain);
    return { ...domain, stop: () => workspace.remove().finally(release) };
  });
}

if (process.argv[1] === import.meta.filename) await build(Number(process.argv[2] ?? 20_000));

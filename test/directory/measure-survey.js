// npm run build && node test/directory/measure-survey.js [PEOPLE]
// Provisions a Samba domain of its own, so it needs root, and takes some minutes.
import { Client } from 'ldapts';
import { openDomains } from '../../dist/directory/domains.js';
import { adminOf } from '../lab/domain-admin.js';
import { startDomain } from '../lab/samba.js';
import { settingsOf } from './settings.js';

const PEOPLE = Number(process.argv[2] ?? 10_000);
const TEAMS = 100;

let searches = 0;
const sendSearch = Client.prototype._sendSearch;
Client.prototype._sendSearch = function (...args) {
  searches++;
  return sendSearch.apply(this, args);
};

async function timed(work) {
  const start = performance.now();
  const result = await work();
  return { result, ms: Math.round(performance.now() - start) };
}

const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

const domain = await startDomain({ realm: 'BIG.TEST' });
const admin = adminOf(domain);
const domains = openDomains([settingsOf(admin)], { attributes: [], warn: console.warn });
try {
  const people = await admin.addUsers(PEOPLE);
  const teams = [];
  for (let team = 0; team < TEAMS; team++) {
    teams.push(await admin.addGroup({ members: people.filter((_, index) => index % TEAMS === team) }));
  }
  await admin.addGroups(3, { members: teams, nested: true });
  const visitor = await admin.addUser();
  const [directory] = domains.all;

  async function signIn() {
    const { account } = await domains.locate(visitor.name);
    await directory.checkPassword(account, visitor.password);
    await directory.read(account.sub);
  }

  await signIn();
  const quiet = [];
  for (let round = 0; round < 20; round++) quiet.push((await timed(signIn)).ms);
  console.log(`sign-in alone: median ${median(quiet)} ms`);

  for (const [label, subs] of [
    ['by sub', people.map(({ sub }) => sub)],
    ['everyone', 'everyone'],
  ]) {
    const runs = [];
    for (let round = 0; round < 3; round++) {
      searches = 0;
      runs.push(await timed(() => directory.survey(subs)));
    }
    console.log(`${label}: ${runs[0].result.length} people, ${searches} searches, ${runs.map(({ ms }) => ms)} ms`);

    let surveying = true;
    const survey = directory.survey(subs).finally(() => {
      surveying = false;
    });
    const meanwhile = [];
    while (surveying) meanwhile.push((await timed(signIn)).ms);
    await survey;
    console.log(
      `  ${meanwhile.length} sign-ins meanwhile: median ${median(meanwhile)} ms, most ${Math.max(...meanwhile)}`,
    );
  }
} finally {
  await domains.close();
  await admin.close();
  await domain.stop();
}

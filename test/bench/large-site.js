// The directory, config and store of a large company, for stalls.js.
import { placeholders } from '../../dist/store/database.js';
import { newId } from '../../dist/store/secrets.js';
import { startBenchDomain } from './domain.js';

export const SIZE = {
  clients: 2000,
  mappings: 10_000,
  groups: 2000,
  people: 2000,
  sessions: 100_000,
  expiring: 10_000,
};

const ROLES = SIZE.clients;
const ROWS_AT_ONCE = 500;
const TEAM_SIZE = 10;
const HOUR_MS = 3600_000;

/** Resolves to the `domains:` entry, an admin and the other people. Every ten of them are a team with roles of its own. */
export async function startLargeDomain() {
  const domain = await startBenchDomain();
  try {
    const people = await domain.addUsers(SIZE.people, { prefix: 'person' });
    const groups = await domain.addGroups(SIZE.groups, { prefix: 'Project' });
    for (let team = 0; team < SIZE.people / TEAM_SIZE; team++)
      await domain.addMember(groups[team], people.slice(team * TEAM_SIZE, (team + 1) * TEAM_SIZE));
    return { settings: domain.config(), admin: domain.users[0], people, stop: domain.stop };
  } catch (error) {
    await domain.stop();
    throw error;
  }
}

/** Each app has a role of its own, which several groups give. Every tenth app is open to all. */
export function largeConfig(domain) {
  const each = SIZE.mappings / ROLES;
  const groupsOf = (role) =>
    Array.from({ length: each }, (_, index) => `BENCH\\Project${(role + (index * SIZE.groups) / each) % SIZE.groups}`);
  return {
    domains: [domain.settings],
    admin: { roles: ['admin'] },
    roles: {
      admin: ['BENCH\\Team'],
      ...Object.fromEntries(Array.from({ length: ROLES }, (_, role) => [`role-${role}`, groupsOf(role)])),
    },
    clients: Array.from({ length: SIZE.clients }, (_, index) => ({
      id: `app-${index}`,
      name: `App ${index}`,
      type: 'web',
      secret: `the-secret-of-app-${index}`,
      homeUrl: `https://app-${index}.bench.test/`,
      redirectUris: [`https://app-${index}.bench.test/callback`],
      ...(index % 10 > 0 && { allow: [`role-${index}`] }),
    })),
  };
}

/** What a sign-in with a browser leaves behind: a session, its app, a grant and a refresh token. */
function signInOf({ sub, name }, index, now) {
  const [session, grant, expires_at] = [newId(), newId(), now + HOUR_MS];
  const person = { sub, domain: 'bench.test', username: `BENCH\\${name}`, password_changed_at: now, amr: 'pwd' };
  const address = index % (SIZE.sessions / SIZE.expiring) === 0 ? 'expiring' : '127.0.0.1';
  const shared = {
    ...person,
    auth_at: now - HOUR_MS,
    address,
    user_agent: 'x'.repeat(120),
    expires_at,
    max_at: expires_at,
  };
  return {
    sessions: { id: session, cookie_hash: newId(), ...shared },
    session_apps: { session_id: session, client_id: 'app-0' },
    grants: { id: grant, client_id: 'app-0', session_id: session, state: 'bound', scope: 'openid', ...shared },
    refresh_tokens: { hash: newId(), grant_id: grant, expires_at },
  };
}

export async function fillStore(database, people) {
  const now = Date.now();
  await database.write('bench', async (sql) => {
    for (let done = 0; done < SIZE.sessions; done += ROWS_AT_ONCE) {
      const signIns = Array.from({ length: ROWS_AT_ONCE }, (_, at) =>
        signInOf(people[(done + at) % people.length], done + at, now),
      );
      for (const [table, first] of Object.entries(signIns[0])) {
        const rows = signIns.map((signIn) => Object.values(signIn[table]));
        const values = rows.map((row) => `(${placeholders(row)})`);
        await sql.run(`insert into ${table} (${Object.keys(first)}) values ${values}`, ...rows.flat());
      }
    }
  });
}

export function expireSome(database) {
  return database.write('bench', async (sql) => {
    await sql.run("update sessions set expires_at = 1 where address = 'expiring'");
    await sql.run(
      "update refresh_tokens set expires_at = 1 where grant_id in (select id from grants where address = 'expiring')",
    );
  });
}

/** Refresh tokens are the last of a sign-in that the sweep deletes. */
export async function isSwept(database) {
  return !(await database.read((sql) => sql.get('select 1 as found from refresh_tokens where expires_at = 1 limit 1')));
}

export async function countSessions(database) {
  const text = "select count(*) as sessions from sessions where username like '%person%'";
  return (await database.read((sql) => sql.get(text))).sessions;
}

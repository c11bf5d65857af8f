// The kinds of fault. Each waits until what it breaks is in use, breaks it, and mends it again.
// `plan` draws its target, and gives the `parts` that no other fault may touch meanwhile. `weight`: its share of a long run.
import { setTimeout as sleep } from 'node:timers/promises';
import { accepts } from '../lab/ports.js';
import { eventually } from '../support/gatehouse.js';

const GATEHOUSE_CONNECTIONS =
  "from pg_stat_activity where datname like 'gatehouse%' and backend_type = 'client backend'";

const once = (probe, what) => eventually(probe, what, 120_000);
const tryQuery = (server, sql) => server.query(sql).catch(() => undefined);
const briefly = (dice) => sleep(dice.between(50, 600));
/** Now and then past the time at which Gatehouse gives up on an answer. */
const atTimesLong = (dice) => (dice.between(1, 20) === 1 ? sleep(6000) : briefly(dice));

function ofInstance(weight, strike) {
  const plan = (lab, dice) => ({ parts: ['instances'], strike: () => strike(dice.pick(lab.instances), dice, lab) });
  return { weight, plan };
}

function ofDatabase(weight, strike) {
  async function strikeInUse({ pair }, dice) {
    await once(async () => (await pair.primary.query(`select 1 ${GATEHOUSE_CONNECTIONS}`)).length, 'a connection');
    await strike(pair, dice);
    // This commit returns once the standby has caught up, so a failover may come next.
    await once(() => tryQuery(pair.primary, "comment on database postgres is 'mended'"), 'a commit');
  }
  return { weight, plan: (lab, dice) => ({ parts: ['database'], strike: () => strikeInUse(lab, dice) }) };
}

function ofController(weight, partOf, strike) {
  function plan(lab, dice) {
    const controller = dice.pick(lab.controllers);
    return { parts: [partOf(controller)], strike: () => strike(controller, dice) };
  }
  return { weight, plan };
}

export const serverPart = ({ name }) => `server ${name}`;
export const linkPart = ({ name }) => `link ${name}`;

export async function whileCut(controllers, steps) {
  const links = controllers.map(({ link }) => link);
  await once(() => links.some(({ open }) => open > 0), 'a connection to cut');
  await Promise.all(links.map((link) => link.refuse()));
  await steps().finally(() => Promise.all(links.map((link) => link.pass())));
}

async function whileDown(server, end, dice) {
  await end();
  if (await accepts(server.host, server.port)) throw new Error('PostgreSQL still listens');
  await briefly(dice);
  await server.resume();
}

/** Whatever the primary commits alone is lost, so Gatehouse must have handed none of it out. */
async function failOverBehind(pair, dice) {
  const { standby } = pair;
  await standby.pause();
  await sleep(dice.between(500, 1500));
  await pair.killPrimary();
  await standby.resume();
  await pair.promote();
  await pair.rejoin();
}

/** As a service manager would: Gatehouse exits if it starts while the database is away. */
async function restart(instance, pair) {
  const from = instance.output.length;
  await instance.start().catch(async (error) => {
    const said = instance.output.slice(from);
    if (!/store (can't be opened|is unavailable)/i.test(said)) throw new Error(`No restart: ${said}`, { cause: error });
    await once(() => tryQuery(pair.primary, 'select 1'), 'PostgreSQL is back');
    await restart(instance, pair);
  });
}

export const KINDS = {
  'instance killed': ofInstance(2, async (instance, dice, { balancer, pair }) => {
    const { ports } = balancer;
    await instance.halt('SIGKILL');
    // The load balancer takes a moment to notice.
    await briefly(dice);
    balancer.ports = ports.filter((port) => port !== instance.port);
    await restart(instance, pair);
    balancer.ports = ports;
  }),
  'instance frozen': ofInstance(5, async ({ pid }, dice) => {
    process.kill(pid, 'SIGSTOP');
    await atTimesLong(dice);
    process.kill(pid, 'SIGCONT');
  }),

  'database stopped': ofDatabase(2, ({ primary }, dice) => whileDown(primary, primary.pause, dice)),
  'database killed': ofDatabase(3, ({ primary }, dice) => whileDown(primary, primary.kill, dice)),
  'database failed over': ofDatabase(2, (pair) => pair.failOver()),
  'database failed over, with commits that the standby lacks': ofDatabase(1, failOverBehind),
  'database standby stopped': ofDatabase(2, ({ standby }, dice) => whileDown(standby, standby.pause, dice)),
  'database connections ended': ofDatabase(5, ({ primary }) =>
    primary.query(`select pg_terminate_backend(pid) ${GATEHOUSE_CONNECTIONS}`),
  ),

  'controller killed': ofController(2, serverPart, async ({ server, link }) => {
    await once(() => link.open > 0, 'a connection to the controller');
    await server.kill();
    await once(async () => !(await accepts(server.address, 636)), 'the controller is gone');
    await server.start();
  }),
  'controller cut off': ofController(6, linkPart, (controller, dice) => whileCut([controller], () => briefly(dice))),
  'controller hung': ofController(6, linkPart, async ({ link }, dice) => {
    await link.stall();
    link.clear();
    await once(() => link.sent().length > 0, 'a request that gets no answer');
    await atTimesLong(dice);
    await link.pass();
  }),
  'both controllers cut off': {
    weight: 3,
    plan: ({ controllers }, dice) => ({
      parts: controllers.map(linkPart),
      strike: () => whileCut(controllers, () => briefly(dice)),
    }),
  },
};

// Two instances behind a load balancer, on a database pair and two controllers. Each instance prefers another
// controller, and reaches both through relays. The apps' back-channel logouts arrive in `loggedOut`, by `sid`.
import { createLocalJWKSet, decodeJwt } from 'jose';
import { adminOf } from '../lab/domain-admin.js';
import { startRelay } from '../lab/relay.js';
import { replicate } from '../lab/replicas.js';
import { App, spaClient, webClient } from '../support/app.js';
import { startBalancer } from '../support/balancer.js';
import { prepareGatehouse } from '../support/gatehouse.js';
import { getJson, STORE_SECRET } from '../support/operations.js';
import { certificatesOf, SamlApp, samlClient } from '../support/saml.js';
import { startWebServer } from '../support/web-server.js';

export const WATCH_MS = 2000;
export const GUARDED_URL = 'https://intranet.faults.test/';

const STAFF = { allow: ['staff'] };
const tokenClient = (id, refreshGrace) => spaClient({ id, grants: ['password'], tokens: { refreshGrace }, ...STAFF });

const clientsFor = (site) => ({
  // The grace covers an answer that dies with its instance. With none, any second use shows at once.
  lenient: tokenClient('lenient', '10m'),
  strict: tokenClient('strict', '0s'),
  wiki: webClient({ backchannelLogoutUri: `${site.origin}/logout`, tokens: { refreshGrace: '10m' }, ...STAFF }),
  crm: samlClient('crm', STAFF),
  mail: samlClient('mail', STAFF),
  intranet: { id: 'intranet', type: 'proxy', url: GUARDED_URL, ...STAFF },
});

/** Whatever it starts is given to `own`, to be stopped. */
export async function startLab(replicas, pair, own) {
  const controllers = [];
  for (const name of ['dc1', 'dc2']) {
    const server = replicas[name];
    const admin = adminOf(server);
    own({ stop: admin.close });
    controllers.push({ name, server, admin, link: own(await startRelay({ host: server.address, port: 636 })) });
  }
  const [{ admin }] = controllers;
  const groups = {};
  for (const name of ['employees', 'clerks', 'payroll', 'reports']) groups[name] = await admin.addGroup({ name });

  const loggedOut = new Set();
  const site = await startWebServer((_request, response, form) => {
    if (form.logout_token) loggedOut.add(decodeJwt(form.logout_token).sid);
    response.end();
  }).then(own);
  const balancer = own(await startBalancer());
  const clients = clientsFor(site);
  const store = await pair.createDatabase();
  const instances = [];
  for (const order of [controllers, controllers.toReversed()]) {
    const instance = await prepareGatehouse({
      issuer: balancer.url,
      store,
      secret: STORE_SECRET,
      watch: `${WATCH_MS / 1000}s`,
      domains: [admin.config({ urls: order.map(({ link }) => link.url) })],
      roles: { staff: ['employees', 'clerks'], payroll: ['payroll'], reports: ['reports'] },
      clients: Object.values(clients),
    });
    instances.push(own(instance));
  }
  balancer.ports = instances.map(({ port }) => port);

  const front = { issuer: balancer.url, port: Number(new URL(balancer.url).port) };
  const appOf = (client) => (client.type === 'saml' ? new SamlApp(front, client) : new App(front, client));
  const apps = Object.fromEntries(Object.entries(clients).map(([name, client]) => [name, appOf(client)]));
  const people = [];

  const lab = {
    ...{ controllers, pair, balancer, instances, front, apps, groups, people, loggedOut },
    otherThan: (controller) => controllers.find((each) => each !== controller),

    /** Neighbours differ in a role, so that a mix-up of two people shows in their roles too. */
    async hire(group = groups.employees) {
      const role = people.length % 2 === 0 ? 'payroll' : 'reports';
      const person = { ...(await admin.addUser()), roles: [role, 'staff'] };
      people.push(person);
      for (const each of [group, groups[role]]) await admin.addMember(each, person);
      return person;
    },

    async replicateFrom(origin) {
      const [from, to] = [origin.server, lab.otherThan(origin).server];
      await replicate({ from, to });
      await replicate({ from: to, to: from });
    },

    /** Once everyone is hired. */
    async open() {
      await lab.replicateFrom(controllers[0]);
      await Promise.all(instances.map((instance) => instance.start()));
      lab.keys = createLocalJWKSet(await getJson(front, '/jwks'));
      [lab.certificate] = await certificatesOf(front);
    },
  };
  return lab;
}

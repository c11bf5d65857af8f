// npm run build && node test/admin/screenshots.js [FOLDER]
// Takes the pictures in docs/images, on a Samba domain of its own with made-up people and history. Needs root.
// With a folder, it saves every page there instead: light, dark and at a phone's width.
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { openStore } from '../../dist/store/store.js';
import { launchBrowser } from '../lab/browser.js';
import { adminOf } from '../lab/domain-admin.js';
import { startDomain } from '../lab/samba.js';
import { App, serviceClient, spaClient, webClient } from '../support/app.js';
import { startGatehouse } from '../support/gatehouse.js';

const IMAGES = fileURLToPath(new URL('../../docs/images', import.meta.url));
const API = 'https://api.corp.example';
const HOUR_MS = 3_600_000;
const LOOKS = { light: ['light', 1100], dark: ['dark', 1100], phone: ['light', 375] };

async function populate(corp) {
  const people = {};
  for (const displayName of ['Ann Archer', 'Bob Baker', 'Cleo Costa', 'Dev Desai', 'Eva Eriksen', 'Max Meyer']) {
    const name = displayName.split(' ')[0].toLowerCase();
    people[name] = await corp.addUser({
      name,
      cn: displayName,
      attributes: { displayName, mail: `${name}@${corp.name}` },
    });
  }
  const group = (name, members, options) => corp.addGroup({ name, members, ...options });
  const finance = await group('Finance', [await group('Accountants', [people.ann])]);
  await group('Payroll', [finance]);
  await group('Report Readers', [finance]);
  await group('ProjectApollo', [people.ann]);
  await group('Payroll Auditors', [people.cleo, people.dev, people.eva]);
  await group('Payroll News', [people.ann], { distribution: true });
  await group('Gatehouse Admins', [people.max]);
  return people;
}

async function addHistory({ folder }) {
  const store = await openStore({ kind: 'sqlite', path: join(folder, 'data/gatehouse.db') }, Date.now);
  for (let hours = 23; hours > 0; hours--) {
    const signIns = Math.round(8 + 150 * Math.exp(-(((hours - 8) / 3.5) ** 2)) + ((hours * 37) % 17));
    const events = [
      ...Array(signIns).fill('sign-in'),
      ...Array(Math.round(signIns / 14 + (hours % 3))).fill('refusal'),
    ];
    await store.audit.append(events.map((event) => ({ at: Date.now() - hours * HOUR_MS, event })));
  }
  await store.close();
}

const settings = (corp) => ({
  branding: { title: 'Example Corp' },
  domains: [corp.config()],
  admin: { roles: ['gatehouse-admin'] },
  roles: {
    staff: ['Domain Users'],
    payroll: ['CORP\\Payroll'],
    reports: ['CORP\\Report Readers'],
    'project-*': ['CORP\\Project*'],
    news: ['CORP\\Payroll News'],
    'gatehouse-admin': ['CORP\\Gatehouse Admins'],
  },
  apis: [{ id: API, scopes: ['orders.read'] }],
  clients: [
    spaClient({ apis: [API] }),
    webClient({ id: 'payslips', name: 'Payslips', allow: ['payroll'] }),
    webClient({ id: 'monitoring', name: 'Monitoring', allow: ['gatehouse-admin'] }),
    serviceClient({ apis: [API], serviceRoles: ['importer'] }),
  ],
});

const [, , everyPageInto] = process.argv;
const domain = await startDomain({ realm: 'CORP.EXAMPLE', netbios: 'CORP' });
const corp = adminOf(domain);
let gatehouse, browser;
try {
  const { ann, bob, max } = await populate(corp);
  [gatehouse, browser] = await Promise.all([startGatehouse(settings(corp)), launchBrowser()]);
  await addHistory(gatehouse);
  const portal = new App(gatehouse, spaClient());
  await portal.signIn(ann);
  await portal.tryPassword(bob.name, 'a wrong password');

  const page = await browser.newPage();
  const shoot = async (name, heightInDocs) => {
    if (everyPageInto) {
      for (const [look, [colorScheme, width]] of Object.entries(LOOKS)) {
        await page.emulateMedia({ colorScheme });
        await page.setViewportSize({ width, height: 600 });
        await page.screenshot({ path: join(everyPageInto, `${name}-${look}.png`), fullPage: true });
      }
    } else if (heightInDocs) {
      await page.setViewportSize({ width: 1100, height: heightInDocs });
      await page.screenshot({ path: join(IMAGES, `console-${name}.png`) });
    }
  };
  const open = (path) => page.goto(`${gatehouse.issuer}/admin${path}`);
  const press = (name) =>
    Promise.all([page.waitForEvent('load'), page.getByRole('button', { name, exact: true }).click()]);

  await open('');
  await page.getByLabel('User name').fill(max.name);
  await page.getByLabel('Password').fill(max.password);
  await press('Sign in');
  await shoot('overview', 780);
  await open('/people?user=ann');
  await shoot('person', 800);
  for (const name of ['people', 'roles', 'apps', 'audit']) {
    await open(`/${name}`);
    await shoot(name);
  }
  await open('/roles/edit?role=payroll');
  await page.getByLabel('Part of its name').fill('payroll');
  await press('Search');
  await press('Add CORP\\Payroll Auditors');
  await shoot('editor');
  await page.getByLabel('Groups, one a line').fill('CORP\\Payroll Auditors');
  await press('Show the plan');
  await shoot('plan', 860);
  await open('/roles/edit?role=gatehouse-admin');
  await page.getByLabel('Groups, one a line').fill('CORP\\Gatehouse Admnis');
  await press('Show the plan');
  await shoot('lock-out');
} finally {
  await Promise.all([gatehouse?.stop(), browser?.close(), corp.close()]);
  await domain.stop();
}

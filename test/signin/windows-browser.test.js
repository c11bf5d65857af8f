import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { launchBrowser } from '../lab/browser.js';
import { labDomain } from '../lab/domain.js';
import { App, webClient } from '../support/app.js';
import { startGatehouse } from '../support/gatehouse.js';
import { kinit } from '../support/kerberos.js';

const corp = labDomain();
const callback = createServer((_, response) => response.end('The app'));
let gatehouse, app, user;

beforeAll(async () => {
  await once(callback.listen(0, '127.0.0.1'), 'listening');
  const client = webClient({ redirectUris: [`http://127.0.0.1:${callback.address().port}/callback`] });
  const domains = [corp.config({ kerberos: { keytab: corp.keytab, networks: ['127.0.0.0/8'] } })];
  gatehouse = await startGatehouse((port) => ({ issuer: `http://localhost:${port}`, domains, clients: [client] }));
  app = new App(gatehouse, client);
  user = await corp.addUser();
});

afterAll(() => Promise.all([gatehouse?.stop(), corp.close(), callback.close()]));

async function openChromium(env) {
  const context = await launchBrowser({ persistent: true, args: ['--auth-server-allowlist=localhost'], env });
  onTestFinished(() => context.close());
  const page = await context.newPage();
  // On Linux, a new profile ignores its first challenge.
  await page.goto(`${gatehouse.issuer}/signin`);
  await context.clearCookies();
  return page;
}

async function claimsAfter(page, act) {
  const { url, redeem } = app.request();
  await page.goto(url);
  await act?.();
  await page.waitForURL(/callback/);
  return (await redeem(new URL(page.url()).searchParams.get('code'))).id;
}

test('with a ticket Chromium is in at once, and after logout only by choice', async () => {
  const page = await openChromium((await kinit(corp, user, gatehouse.folder)).env);
  expect(await claimsAfter(page)).toMatchObject({ sub: user.sub, amr: ['wia'] });

  await page.goto(`${gatehouse.issuer}/account`);
  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.getByText('You are signed out').waitFor();
  const claims = await claimsAfter(page, () => page.getByRole('link', { name: 'Sign in with Windows' }).click());
  expect(claims).toMatchObject({ sub: user.sub, amr: ['wia'] });
}, 60_000);

test('with no ticket Chromium shows the form, which works', async () => {
  const page = await openChromium({ KRB5_CONFIG: corp.krb5Conf, KRB5CCNAME: `FILE:${gatehouse.folder}/none` });
  const claims = await claimsAfter(page, async () => {
    await page.getByLabel('User name').fill(user.name);
    await page.getByLabel('Password').fill(user.password);
    await page.keyboard.press('Enter');
  });
  expect(claims).toMatchObject({ sub: user.sub, amr: ['pwd'] });
}, 60_000);

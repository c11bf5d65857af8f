// A person's desktop, with real tickets from the lab's KDC.
//   const desktop = await kinit(corp, user, folder, ['-l', '5s']);     the options are kinit's own
//   desktop.env                              KRB5_CONFIG and KRB5CCNAME, for curl or Chromium
//   await desktop.header()                   a fresh `Negotiate …` for HTTP/localhost; ({ spnego: false }): bare Kerberos
//   await desktop.curl(url)                  `curl --negotiate` through the issuer's redirects; the URL that leaves it
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { uniqueName } from '../lab/ldap-session.js';
import { run } from '../lab/workspace.js';

// GSSAPI takes its tickets from the environment, so each header is made in a process of its own.
const INITIATE = `
const kerberos = require('kerberos');
kerberos
  .initializeClient('HTTP@localhost', { mechOID: kerberos[process.argv[1]] })
  .then((client) => client.step(''))
  .then((token) => process.stdout.write(token));`;

export async function kinit(domain, { name, password }, folder, options = []) {
  const files = join(folder, uniqueName('desktop'));
  const env = { KRB5_CONFIG: domain.krb5Conf, KRB5CCNAME: `FILE:${files}.tickets` };
  const settings = { env: { ...process.env, ...env }, cwd: fileURLToPath(new URL('.', import.meta.url)) };
  await run('kinit', [...options, `${name}@${domain.realm}`], { ...settings, input: password });

  async function curl(url) {
    const cookies = ['-b', `${files}.cookies`, '-c', `${files}.cookies`];
    const output = ['-sS', '-o', `${files}.html`, '-w', '%{redirect_url}'];
    const next = await run('curl', ['--negotiate', '-u', ':', ...cookies, ...output, url], settings);
    if (next === '') return undefined;
    return new URL(next).origin === new URL(url).origin ? curl(next) : new URL(next);
  }

  async function header({ spnego = true } = {}) {
    const mechanism = spnego ? 'GSS_MECH_OID_SPNEGO' : 'GSS_MECH_OID_KRB5';
    return `Negotiate ${await run(process.execPath, ['-e', INITIATE, mechanism], settings)}`;
  }

  return { env, curl, header };
}

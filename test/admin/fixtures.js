// What the admin tests share.
import { Visitor } from '../support/visitor.js';

export const API = 'https://api.corp.test';

/** Markup, a quote, a terminal's one-byte escape and a change of direction. */
export const HOSTILE = '<img src=x onerror=alert(1)>"\u009b31m\u202e';
export const DRIVES_A_TERMINAL = /[^\P{Cc}\n]|\p{Bidi_Control}/u;

export async function runJson(gatehouse, ...args) {
  const { code, stdout, stderr } = await gatehouse.run(...args, '--json');
  if (!stdout.startsWith('{')) throw new Error(`No JSON (exit ${code}): ${stdout}${stderr}`);
  return { code, ...JSON.parse(stdout) };
}

/** Signs in at the console. Resolves to the visitor, and the page that it lands on. */
export async function enter(gatehouse, user, path = '/admin/people') {
  const visitor = new Visitor(gatehouse.issuer);
  const form = await visitor.open(gatehouse.issuer + path);
  return { visitor, page: await form.submit({ username: user.name, password: user.password }) };
}

// People who sign in to two SAML apps and an OpenID Connect app, and out of all by single logout.
import { randomUUID } from 'node:crypto';
import { SignedXml } from 'xml-crypto';
import { answerOn, messageIn, readMessage } from '../../support/saml.js';
import { checkIdentity } from '../checks.js';
import { PROMISES } from '../ledger.js';
import { Browser, describe } from '../patience.js';
import { checkSessionEnded, enterWiki } from './code-flow.js';

export const hasResponse = (page) => page.forms[0]?.fields.SAMLResponse !== undefined;

const framesOn = ({ html }) =>
  [...html.matchAll(/<iframe[^>]* src="([^"]+)"/g)].map(([, url]) => messageIn(url.replaceAll('&amp;', '&')));

/** What the assertion's signature covers. Undefined: it has no valid one. */
function signedAssertion(response, publicCert) {
  const checking = new SignedXml({ publicCert, getCertFromKeyInfo: () => null });
  try {
    checking.loadSignature(response.all('Signature', response.all('Assertion')[0])[0]);
    return checking.checkSignature(response.xml) ? readMessage(checking.getSignedReferences()[0]) : undefined;
  } catch {
    return undefined;
  }
}

/** By HTTP-POST, with which the request always waits in the store. */
export async function enterSamlApp(run, browser, app) {
  const { lab, ledger } = run;
  let ID;
  const attempt = async () => {
    ID = `_${randomUUID()}`;
    return browser.passForm(await app.post(browser, app.authnRequest({ ID })));
  };
  const page = await browser.complete('SAML sign-in', attempt, hasResponse);
  const response = answerOn(page);
  ledger.demand(PROMISES.served, response.status.join() === 'Success', `a SAML response: ${response.status}`);
  const assertion = signedAssertion(response, lab.certificate);
  ledger.demand(PROMISES.signature, assertion, 'an assertion');
  checkIdentity(run, browser.person, assertion.nameId, assertion.attributes.roles);
  const isOurs = assertion.attribute('SubjectConfirmationData', 'InResponseTo') === ID;
  ledger.demand(PROMISES.identity, isOurs && assertion.text('Audience') === app.id, 'the assertion of another request');
  ledger.count('SAML sign-in', browser.hasSession ? 'served by the session' : 'served after the form');
  ledger.issued++;
  browser.hasSession = true;
  return { ...assertion, answeredAt: page.url };
}

/** As by the browser's Back button. */
async function checkAnsweredOnce({ ledger }, browser, { answeredAt }) {
  const page = await browser.open(answeredAt);
  ledger.demand(PROMISES.requestOnce, !hasResponse(page), describe(page));
  ledger.count('answered SAML request', 'refused');
}

async function singleLogout(run, browser, atCrm) {
  const { crm, mail } = run.lab.apps;
  const { ledger } = run;
  const atMail = await enterSamlApp(run, browser, mail);
  const { tokens } = await enterWiki(run, browser);
  const [before, troubles] = [browser.copy(), browser.troubles];
  const page = await browser.open(crm.redirect(crm.logoutRequest(atCrm)));
  const answer = page.leftTo ?? page.links.find(({ href }) => href.includes('SAMLResponse'))?.href;
  ledger.demand(PROMISES.served, answer && messageIn(answer).status[0] === 'Success', `a logout: ${describe(page)}`);
  const isTold = framesOn(page).some(({ sessionIndex }) => sessionIndex === atMail.sessionIndex);
  // A SAML app has no back channel: its notice is in the page that ends the session, and is lost with that page.
  ledger.demand(PROMISES.notice, isTold || browser.troubles > troubles, 'no frame for the other SAML app');
  ledger.count('SAML logout', isTold ? 'served, and the other app told' : 'served, but its frames lost with an answer');
  await checkSessionEnded(run, before, tokens);
}

export async function samlUser(run, person, round) {
  const { crm, mail } = run.lab.apps;
  const browser = new Browser(run, person);
  const atCrm = await enterSamlApp(run, browser, crm);
  await checkAnsweredOnce(run, browser, atCrm);
  if (round % 2 === 0) return singleLogout(run, browser, atCrm);
  run.backlog.add(() => checkAnsweredOnce(run, browser, atCrm).then(() => enterSamlApp(run, browser, mail)));
}

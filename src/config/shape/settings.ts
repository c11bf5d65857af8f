import { z } from 'zod';
import { readDnsName, readHost, readIssuer, readNetwork, readUpstreamIssuer } from './addresses.js';
import { apiShape, clientShape, lifetimes } from './apps.js';
import { readCertificates, readPrivateKey } from './attachments.js';
import { claimsShape } from './claims.js';
import { networksShape, secondFactorShape } from './conditions.js';
import { domainShape } from './domains.js';
import { brandingShape, languagesShape, messagesShape } from './pages.js';
import type { Draft } from './read.js';
import { roleEntryShape } from './roles.js';
import { samlShape } from './saml.js';
import { storeShape } from './store.js';
import {
  attributeName,
  claimName,
  definedName,
  duration,
  flag,
  matching,
  port,
  roleName,
  secretText,
  text,
  textAs,
  wholeNumber,
} from './values.js';

/** What the file says, with each value checked alone. */
export type Settings = z.output<ReturnType<typeof settingsShape>>;
export type DraftSettings = Draft<Settings>;

// Node's timers overflow at 24.8 days.
const LONGEST_TIMER = 24 * 86_400;

const host = textAs(readHost).prefault('127.0.0.1').describe('The address to listen on.');

const tokens = z.strictObject({
  access: lifetimes.access.prefault('10m'),
  id: lifetimes.id.prefault('10m'),
  refreshIdle: lifetimes.refreshIdle.prefault('8h'),
  refreshMax: lifetimes.refreshMax.prefault('30d'),
  refreshGrace: lifetimes.refreshGrace.prefault('10s'),
});

const session = z.strictObject({
  idle: duration().prefault('8h').describe('How long a browser session lasts unused.'),
  max: duration().prefault('24h').describe('How long a browser session lasts at most.'),
});

const keys = z.strictObject({
  algorithm: z.enum(['RS256', 'ES256']).prefault('RS256').describe('How tokens are signed.'),
  rotateEvery: duration().prefault('90d').describe('How long one key signs.'),
  publishAhead: duration().prefault('2d').describe('How long a new key stands in the JWKS before it signs.'),
});

const shield = z.strictObject({
  enabled: flag.prefault(true).describe('Whether the shield is on.'),
  attempts: wholeNumber(1, 1_000_000)
    .prefault(10)
    .describe('The most wrong passwords for one account, however many the directory would allow.'),
  window: duration()
    .prefault('15m')
    .describe('How long wrong passwords count, where the directory has no lockout policy.'),
  accountsPerAddress: wholeNumber(1, 1_000_000)
    .prefault(50)
    .describe('How many different names one address may fail on within the window.'),
});

const massLoss = z.strictObject({
  people: wholeNumber(2, 1_000_000).prefault(5).describe('How many signed-in people count as many.'),
  hold: duration().prefault('15m').describe('How long they are only refused, before their sessions end.'),
});

const upstream = z.strictObject({
  id: matching(/^\w[\w.-]*$/, 'is not fit for a URL', 'Keep to letters, digits, hyphens and underscores.').describe(
    'A short name for this provider, used in URLs.',
  ),
  name: text.optional().describe('What its button says. Absent: the id.'),
  issuer: textAs(readUpstreamIssuer).describe('Its issuer URL, exactly as its tokens spell it.'),
  clientId: text.describe('The client id that Gatehouse has there.'),
  clientSecret: secretText.describe('The client secret that Gatehouse has there.'),
  match: z
    .strictObject({
      claim: claimName.describe('The claim of its ID token that names the person, such as email.'),
      attribute: attributeName.describe('The directory attribute that must equal the claim, such as mail.'),
      domain: textAs(readDnsName).optional().describe('The name of the domain to search. Absent: the first.'),
    })
    .describe('How to find the directory account, such as { claim: email, attribute: mail }.'),
});

function listenShape(folder: string) {
  const tls = z.strictObject({
    cert: z
      .string()
      .transform((value) => readCertificates(value, folder).join(''))
      .describe("The file of the server's certificate, followed by its chain."),
    key: z
      .string()
      .transform((value) => readPrivateKey(value, folder))
      .describe('The PEM file of its private key.'),
  });
  return z.strictObject({
    host,
    port: port
      .optional()
      .describe("The port to listen on. Absent: 4000, or the issuer's port if that is http on loopback."),
    tls: tls.optional().describe('Serves https itself, with no proxy in front.'),
    trustedProxies: z
      .array(textAs(readNetwork))
      .prefault(['127.0.0.1/32', '::1/128'])
      .describe('X-Forwarded-* headers count only from these networks.'),
  });
}

/** Every key of the file. Relative paths start at `folder`. */
export function settingsShape(folder: string) {
  const roles = z.array(roleName).min(1).describe('A list of roles, any of which counts.');
  return z.strictObject({
    issuer: textAs(readIssuer).describe(
      'The URL at which people and apps reach Gatehouse, such as https://login.corp.example.',
    ),
    listen: listenShape(folder).prefault({}).describe('Where the server listens.'),
    store: storeShape(folder)
      .prefault('data/gatehouse.db')
      .describe('A SQLite file, a postgres:// URL, or a block with that URL and its settings.'),
    secret: secretText
      .optional()
      .describe('Seals keys and cookies; 32 characters or more. Absent, with SQLite: made beside the store.'),
    previousSecrets: z.array(secretText).prefault([]).describe('Earlier secrets, which still open what they sealed.'),
    tokens: tokens.prefault({}).describe('Token lifetimes.'),
    session: session.prefault({}).describe('Browser session lifetimes.'),
    watch: duration({ most: LONGEST_TIMER })
      .prefault('30s')
      .describe('How soon a directory change ends live sessions.'),
    massLoss: massLoss.prefault({}).describe('What happens when many people vanish, or lose a role, at once.'),
    keys: keys.prefault({}).describe('Signing keys.'),
    shield: shield.prefault({}).describe('Stops password guessing before the directory locks an account.'),
    audit: z
      .strictObject({
        retention: duration().prefault('90d').describe('How long audit events are kept.'),
        accessRetention: duration().optional().describe('How long changes of access are kept. Absent: 400d.'),
      })
      .prefault({})
      .describe('The audit trail.'),
    branding: brandingShape(folder).prefault({}).describe('How the pages look.'),
    languages: languagesShape
      .optional()
      .describe('The languages of the pages. The first is the fallback. Absent: all.'),
    messages: messagesShape(folder)
      .optional()
      .describe('For each language, a file of messages that override or add to those that ship.'),
    metrics: z
      .strictObject({ host, port: port.prefault(9464).describe('The port to listen on.') })
      .optional()
      .describe('Serves Prometheus metrics on a listener of their own.'),
    admin: z
      .strictObject({
        roles,
        helpDesk: roles
          .optional()
          .describe('Holders of these roles may find people, sign them out, unpause them and reset their factors.'),
        auditors: roles
          .optional()
          .describe('Holders of these roles may read people, access reports and the audit trail.'),
      })
      .optional()
      .describe('Turns the console on, for holders of these roles.'),
    networks: networksShape.optional().describe('Names for networks, each a list of CIDR ranges or addresses.'),
    secondFactor: secondFactorShape.optional().describe('Who needs a second factor, and from where.'),
    domains: z
      .array(domainShape(folder))
      .min(1)
      .describe(
        'A list of directories, each with a name, a username and a password. A bare user name means the first.',
      ),
    roles: z
      .record(definedName, z.array(roleEntryShape).prefault([]))
      .prefault({})
      .describe(
        'Each role, and the rules or groups that grant it: DOMAIN\\name, a bare name, a DN or a SID. A name may hold one *.',
      ),
    claims: claimsShape
      .prefault({})
      .describe('Each extra claim, and what fills it: attributes, a value, groups or an expression.'),
    apis: z.array(apiShape).prefault([]).describe('The APIs that access tokens are made for.'),
    clients: z.array(clientShape(folder)).prefault([]).describe('The apps and services that ask for tokens.'),
    include: z.array(text).optional().describe('Further files with roles, apis and clients, such as apps/*.yaml.'),
    saml: samlShape.optional().describe('Gatehouse as a SAML identity provider.'),
    upstreams: z.array(upstream).prefault([]).describe('Other OpenID providers that vouch for a directory account.'),
  });
}

/** Every key of an included file. Relative paths start at `folder`, which is its own. */
export function includedShape(folder: string) {
  return settingsShape(folder).pick({ roles: true, apis: true, clients: true });
}

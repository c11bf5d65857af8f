import { X509Certificate } from 'node:crypto';
import type { Config } from '../../config/config.js';
import { mapInTurns } from '../../directory/waiting.js';
import type { Finding } from '../doctor/finding.js';

/** By name, when each certificate expires that the config holds, or that a controller has shown to doctor. */
export async function certificateExpiries(
  { listen, domains, clients }: Config,
  findings: readonly Finding[],
): Promise<Record<string, number>> {
  const expiryOf = (pem: string): number => Date.parse(new X509Certificate(pem).validTo);
  // A certificate and its successor often have one subject.
  const named = (owner: string, pems: readonly string[] = []): [string, number][] =>
    pems.map((pem) => [`${owner} ${new X509Certificate(pem).fingerprint256.slice(0, 11)}`, expiryOf(pem)]);
  const ofClients = await mapInTurns(clients, ({ id, saml }) =>
    saml ? named(`client ${id}`, [...saml.signingCertificates, ...saml.encryptionCertificates]) : [],
  );
  return Object.fromEntries([
    ...(listen.tls ? [['listen.tls', expiryOf(listen.tls.cert)]] : []),
    ...domains.flatMap((domain) => (domain.kind === 'file' ? [] : named(`ca ${domain.name}`, domain.ca))),
    ...ofClients.flat(),
    ...findings.flatMap(({ subject, expiresAt }) => (expiresAt ? [[`controller ${subject}`, expiresAt]] : [])),
  ]);
}

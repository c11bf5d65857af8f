import { createPrivateKey, X509Certificate } from 'node:crypto';
import { formatDuration } from '../durations.js';
import type { Report } from '../report.js';
import type { DraftSettings } from '../shape/settings.js';
import { isLoopbackHost } from '../urls.js';

const SHORTEST_SECRET = 32;

/** Whether others can reach this issuer. The rules for development hold only where they cannot. */
export function isExposed({ issuer }: DraftSettings, report: Report): boolean {
  if (issuer !== undefined) return !isLoopbackHost(new URL(issuer).hostname);
  // An issuer refused for being http is off loopback; of one that is faulty in another way, nothing is known.
  const written = report.quote(['issuer']).slice(1, -1);
  return /^https?:\/\/[^$]+$/.test(written) && URL.canParse(written) && !isLoopbackHost(new URL(written).hostname);
}

export function listenPort({ issuer, listen }: Pick<DraftSettings, 'issuer' | 'listen'>): number {
  const url = issuer === undefined ? undefined : new URL(issuer);
  return listen?.port ?? (url?.protocol === 'http:' && url.port !== '' ? Number(url.port) : 4000);
}

export function checkServer(settings: DraftSettings, report: Report): void {
  const { secret, store, keys, listen, metrics } = settings;
  const makeOne = `Use ${SHORTEST_SECRET} or more random characters, such as the secret that "gatehouse secret" prints.`;
  if (secret !== undefined && secret.length < SHORTEST_SECRET && isExposed(settings, report)) {
    report.add(['secret'], 'is too short for an issuer that is not on loopback', makeOne);
  }
  if (secret === undefined && store && 'url' in store && !report.covers(['secret'])) {
    report.add(
      ['store'],
      'a PostgreSQL store needs "secret", the same on every instance',
      `Add secret: \${GATEHOUSE_SECRET}. ${makeOne}`,
    );
  }
  if (keys?.publishAhead !== undefined && keys.rotateEvery !== undefined && keys.publishAhead >= keys.rotateEvery) {
    report.add(
      ['keys', 'publishAhead'],
      `${formatDuration(keys.publishAhead)} is not shorter than rotateEvery (${formatDuration(keys.rotateEvery)})`,
      'Shorten publishAhead, or lengthen rotateEvery.',
    );
  }
  const { cert, key } = listen?.tls ?? {};
  if (cert && key && !new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) {
    report.add(
      ['listen', 'tls', 'key'],
      'is not the key of the first certificate in "cert"',
      "Use the matching pair, with the server's own certificate before its chain.",
    );
  }
  if (metrics?.port && metrics.port === listenPort(settings) && metrics.host === listen?.host) {
    report.add(['metrics', 'port'], 'is the port that Gatehouse itself listens on', 'Choose another, such as 9464.');
  }
}

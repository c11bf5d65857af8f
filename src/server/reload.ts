import { isDeepStrictEqual } from 'node:util';
import type { Config } from '../config/config.js';

export type LoadConfig = () => Config | Promise<Config>;

/** One reload at a time, so that an older file never replaces a newer. All who ask during one share the next. */
export class Reloads {
  private last: Promise<void> = Promise.resolve();
  private waiting?: LoadConfig;
  private isStopped = false;

  /** `reload` never throws. */
  constructor(private readonly reload: (load: LoadConfig) => Promise<void>) {}

  request(load: LoadConfig): Promise<void> {
    this.waiting = load;
    this.last = this.last.then(() => {
      const { waiting } = this;
      this.waiting = undefined;
      return waiting && !this.isStopped ? this.reload(waiting) : undefined;
    });
    return this.last;
  }

  /** Resolves when the reload under way has ended. */
  stop(): Promise<void> {
    this.isStopped = true;
    return this.last;
  }
}

/** The new config, with the running values of the settings that only a restart changes, and the names of those. */
export function withoutRestart(running: Config, next: Config): { config: Config; needRestart: string[] } {
  const fixed = (config: Config): Record<string, unknown> => ({
    issuer: config.issuer,
    'listen.host': config.listen.host,
    'listen.port': config.listen.port,
    'listen.tls': config.listen.tls !== undefined,
    store: config.store,
    secret: config.secret,
    previousSecrets: config.previousSecrets,
    metrics: config.metrics,
  });
  const [before, after] = [fixed(running), fixed(next)];
  const needRestart = Object.keys(before).filter((key) => !isDeepStrictEqual(before[key], after[key]));
  // The config was checked against its own issuer and address, and what is safe on loopback is not safe off it.
  const exposureChanges = needRestart.includes('issuer') || needRestart.includes('listen.host');
  if (exposureChanges && next.domains.some((domain) => domain.kind === 'file')) {
    throw new Error('with a kind: file directory, a change of issuer or listen.host needs a restart');
  }
  const { issuer, store, secret, previousSecrets, metrics } = running;
  const tls = running.listen.tls && (next.listen.tls ?? running.listen.tls);
  const listen = { ...running.listen, tls, trustedProxies: next.listen.trustedProxies };
  return { config: { ...next, issuer, store, secret, previousSecrets, metrics, listen }, needRestart };
}

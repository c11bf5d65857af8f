import ipaddr from 'ipaddr.js';
import { canonicalName } from '../directory/names.js';
import type { Services } from './services.js';

/** One IPv6 host has a whole /64 to choose addresses from. */
export function networkOf(address: string): string {
  if (!ipaddr.IPv6.isValid(address)) return address;
  return ipaddr.IPv6.parse(address)
    .parts.slice(0, 4)
    .map((part) => part.toString(16))
    .join(':');
}

/**
 * The names on which one address has failed lately. A name that then signs in is taken off,
 * so an office's typing mistakes don't add up, while a spray over many accounts does.
 */
export class FailedNames {
  private readonly bucket: string;

  constructor(
    private readonly services: Services,
    address: string,
    private readonly typed: string,
  ) {
    this.bucket = `failed-names ${networkOf(address)}`;
  }

  /** Keyed, as people do type their password into the name field. */
  private get member(): string {
    return this.services.sealer.sign('failed-name', canonicalName(this.typed));
  }

  async isOverLimit(): Promise<boolean> {
    const { config, store } = this.services;
    return config.shield.enabled && (await store.marks.count(this.bucket)) >= config.shield.accountsPerAddress;
  }

  /** False: the limit was reached while the password was on its way. Right and wrong ones are treated alike. */
  async note(wasRight: boolean): Promise<boolean> {
    const { config, store, now } = this.services;
    const { enabled, accountsPerAddress, window } = config.shield;
    if (!enabled) return true;
    if (!wasRight) return store.marks.addWithin(accountsPerAddress, this.bucket, this.member, now() + window * 1000);
    const count = await store.marks.count(this.bucket);
    if (count === 0 || !(await store.marks.has(this.bucket, this.member))) return count < accountsPerAddress;
    await store.marks.remove(this.bucket, this.member);
    return true;
  }
}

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
  private readonly member: string;
  private count = 0;

  constructor(
    private readonly services: Services,
    address: string,
    typed: string,
  ) {
    this.bucket = `failed-names ${networkOf(address)}`;
    // Keyed, as people do type their password into the name field.
    this.member = services.sealer.sign('failed-name', canonicalName(typed));
  }

  async isOverLimit(): Promise<boolean> {
    const { config, store } = this.services;
    if (!config.shield.enabled) return false;
    this.count = await store.marks.count(this.bucket);
    return this.count >= config.shield.accountsPerAddress;
  }

  async failed(): Promise<void> {
    const { config, store, now } = this.services;
    if (config.shield.enabled) await store.marks.add(this.bucket, this.member, now() + config.shield.window * 1000);
  }

  async succeeded(): Promise<void> {
    if (this.count > 0) await this.services.store.marks.remove(this.bucket, this.member);
  }
}

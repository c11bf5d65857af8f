import { createHmac, hkdfSync, timingSafeEqual } from 'node:crypto';
import { CompactEncrypt, compactDecrypt } from 'jose';

/** Encrypts and signs with keys derived from `secret`, one for each purpose. Earlier secrets still open and verify. */
export class Sealer {
  private readonly derived = new Map<string, Buffer[]>();

  /** The current secret comes first. */
  constructor(private readonly secrets: readonly [string, ...string[]]) {}

  get hasEarlierSecrets(): boolean {
    return this.secrets.length > 1;
  }

  seal(purpose: string, value: unknown): Promise<string> {
    return new CompactEncrypt(Buffer.from(JSON.stringify(value)))
      .setProtectedHeader({ alg: 'dir', enc: 'A256GCM' })
      .encrypt(this.keys(`seal ${purpose}`)[0] as Buffer);
  }

  /** `stale`: an earlier secret sealed it, so it should be sealed again. */
  async open<Value>(purpose: string, sealed: string): Promise<{ value: Value; stale: boolean } | undefined> {
    for (const [index, key] of this.keys(`seal ${purpose}`).entries()) {
      const opened = await compactDecrypt(sealed, key, {
        keyManagementAlgorithms: ['dir'],
        contentEncryptionAlgorithms: ['A256GCM'],
      }).catch(() => undefined);
      if (opened) return { value: JSON.parse(Buffer.from(opened.plaintext).toString()) as Value, stale: index > 0 };
    }
    return undefined;
  }

  sign(purpose: string, text: string): string {
    return this.signatures(purpose, text)[0] as string;
  }

  verifies(purpose: string, text: string, signature: string): boolean {
    const given = Buffer.from(signature);
    return this.signatures(purpose, text).some(
      (expected) => expected.length === given.length && timingSafeEqual(Buffer.from(expected), given),
    );
  }

  /** One for each secret, the current one first. */
  signatures(purpose: string, text: string): string[] {
    return this.keys(`sign ${purpose}`).map((key) =>
      createHmac('sha256', key).update(text).digest().subarray(0, 18).toString('base64url'),
    );
  }

  private keys(info: string): Buffer[] {
    const keys =
      this.derived.get(info) ??
      this.secrets.map((secret) => Buffer.from(hkdfSync('sha256', secret, 'gatehouse', info, 32)));
    this.derived.set(info, keys);
    return keys;
  }
}

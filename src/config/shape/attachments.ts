import { createPrivateKey, createPublicKey, type JsonWebKey, X509Certificate } from 'node:crypto';
import { decodeText } from '../encoding.js';
import { readNamedFile } from '../files.js';
import { BadValue } from '../problems.js';

const MAX_LOGO_BYTES = 512 * 1024;
const PRIVATE_JWK_FIELDS: readonly string[] = ['d', 'p', 'q', 'dp', 'dq', 'qi', 'oth', 'k', 'priv'];

/** Each certificate of a PEM bundle or a DER file, as PEM. */
export function readCertificates(value: string, folder: string): string[] {
  const bytes = pemOrFile(value, folder);
  const blocks = asText(bytes).match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [bytes];
  try {
    return blocks.map((block) => new X509Certificate(block).toString());
  } catch {
    throw new BadValue(
      'this is not a certificate in PEM or DER form',
      'Export it as X.509 (.cer or .pem), not as .p7b or .pfx.',
    );
  }
}

export function readPrivateKey(value: string, folder: string): string {
  const pem = asText(pemOrFile(value, folder));
  try {
    // With no passphrase at all, OpenSSL may ask for one at the terminal.
    createPrivateKey({ key: pem, passphrase: '' });
    return pem;
  } catch {
    throw new BadValue(
      'this is not a private key in PEM form, or it has a passphrase',
      'Export it as PEM, with no passphrase.',
    );
  }
}

/** The type comes from the content, since browsers are told not to guess. */
export function readLogo(name: string, folder: string): { contentType: string; bytes: Buffer } {
  const bytes = readNamedFile(folder, name, MAX_LOGO_BYTES);
  const head = bytes.toString('latin1', 0, 12);
  if (head.startsWith('\x89PNG')) return { contentType: 'image/png', bytes };
  if (head.startsWith('\xff\xd8\xff')) return { contentType: 'image/jpeg', bytes };
  if (head.startsWith('RIFF') && head.endsWith('WEBP')) return { contentType: 'image/webp', bytes };
  const markup = asText(bytes).trimStart();
  if (markup.startsWith('<') && /<svg[\s>]/.test(markup)) return { contentType: 'image/svg+xml', bytes };
  throw new BadValue('the file is not an SVG, PNG, JPEG or WebP image', 'Save the logo in one of these formats.');
}

/** From a key set written in place, its JSON text, or the path of a JSON file. */
export function readJwks(value: unknown, folder: string): { keys: Record<string, unknown>[] } {
  const set = typeof value === 'string' ? parseJson(value, folder) : value;
  const keys: unknown[] = isRecord(set) && set.keys ? [set.keys].flat() : [];
  if (keys.length === 0 || !keys.every(isRecord)) {
    throw new BadValue(
      'is not a JSON Web Key Set',
      'Give { keys: [ … ] } with at least one key, or the path of such a JSON file.',
    );
  }
  return { keys: keys.map(publicKey) };
}

function publicKey(jwk: Record<string, unknown>, index: number): Record<string, unknown> {
  if (PRIVATE_JWK_FIELDS.some((field) => field in jwk)) {
    throw new BadValue(
      `key ${index + 1} is a private or shared key`,
      'Give only the public half; the private one stays with the app.',
    );
  }
  // `ext` is WebCrypto's own flag, which YAML has turned to text.
  const { ext: _ext, ...key } = jwk;
  try {
    createPublicKey({ key: key as JsonWebKey, format: 'jwk' });
    return key;
  } catch {
    throw new BadValue(`key ${index + 1} is not a valid public key`, 'Give a whole RSA, EC or OKP key in JWK form.');
  }
}

function parseJson(value: string, folder: string): unknown {
  const json = value.trimStart().startsWith('{') ? value : decodeText(readNamedFile(folder, value)).text;
  try {
    return JSON.parse(json);
  } catch {
    throw new BadValue('is not valid JSON', 'Give a JSON Web Key Set: { "keys": [ … ] }.');
  }
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A reference may bring in the PEM text itself, in place of a path. */
function pemOrFile(value: string, folder: string): Buffer {
  return value.includes('-----BEGIN ') ? Buffer.from(value) : readNamedFile(folder, value.trim());
}

/** Only the ASCII in it matters, so what is not valid text is read byte by byte. */
function asText(bytes: Buffer): string {
  try {
    return decodeText(bytes).text;
  } catch {
    return bytes.toString('latin1');
  }
}

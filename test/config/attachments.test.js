import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { rootCertificates } from 'node:tls';
import { expect, test } from 'vitest';
import { BASE, ENCODINGS, parse, refusal } from './fixtures.js';

const certificates = rootCertificates.slice(0, 2).map((pem) => new X509Certificate(pem));
const pems = certificates.map(String);
const WITH_CA = BASE.replace('pw', 'pw, ca: ca.cer');
const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const jwks = { keys: [publicKey.export({ format: 'jwk' })] };
const withJwks = (value) => `${BASE}clients: { id: job, type: service, jwks: ${value} }`;

test.each([
  ['DER', certificates[0].raw, pems.slice(0, 1)],
  ['a PEM bundle with notes', `Root\n${pems[0]}Issuing\n${pems[1]}`, pems],
  ['PEM from PowerShell', ENCODINGS['UTF-16LE'](pems[0].replaceAll('\n', '\r\n')), pems.slice(0, 1)],
])('ca as %s', (_, content, expected) => {
  expect(parse(WITH_CA, { files: { 'ca.cer': content } }).domains[0].ca).toEqual(expected);
});

test('a ca that is no certificate is refused', () => {
  expect(refusal(WITH_CA, { files: { 'ca.cer': 'hello' } }).message).toMatch(/ca: this is not a certificate/);
});

test("a TLS key must be readable, and the certificate's own", () => {
  const text = `${BASE}listen: { tls: { cert: c, key: k } }`;
  const withKey = (options) => ({
    files: { c: pems[0], k: privateKey.export({ type: 'pkcs8', format: 'pem', ...options }) },
  });
  expect(refusal(text, withKey()).message).toMatch(/not the key of the first certificate/);
  expect(refusal(text, withKey({ cipher: 'aes-128-cbc', passphrase: 'x' })).message).toMatch(/passphrase/);
});

test('jwks stands in place or in a file', () => {
  expect(parse(withJwks(JSON.stringify(jwks))).clients[0].jwks).toEqual(jwks);
  expect(parse(withJwks('k.json'), { files: { 'k.json': JSON.stringify(jwks) } }).clients[0].jwks).toEqual(jwks);
});

test.each([
  [{ keys: [privateKey.export({ format: 'jwk' })] }, /private or shared/],
  [{ keys: [{ kty: 'oct', k: 'abc' }] }, /private or shared/],
  [{ keys: [{ kty: 'EC' }] }, /not a valid public key/],
  [{ keys: [] }, /not a JSON Web Key Set/],
])('jwks holds public keys only: case %#', (set, message) => {
  expect(refusal(withJwks(JSON.stringify(set))).problems).toMatchObject([{ message: expect.stringMatching(message) }]);
});

test.each([
  ['image/svg+xml', '<?xml version="1.0"?>\n<svg xmlns="http://www.w3.org/2000/svg"/>'],
  ['image/png', '\x89PNG\r\n\x1a\n'],
  ['image/jpeg', '\xff\xd8\xff\xe0'],
  ['image/webp', 'RIFF\0\0\0\0WEBPVP8 '],
])('a logo of type %s is known by its content', (contentType, content) => {
  const bytes = Buffer.from(content, 'latin1');
  expect(parse(`${BASE}branding: { logo: logo }`, { files: { logo: bytes } }).branding.logo).toEqual({
    contentType,
    bytes,
  });
});

test.each([
  ['GIF89a', /not an SVG/],
  [`<svg>${' '.repeat(512 * 1024)}`, /larger than 512 KB/],
])('a wrong logo is refused: case %#', (logo, message) => {
  expect(refusal(`${BASE}branding: { logo: logo }`, { files: { logo } }).message).toMatch(message);
});

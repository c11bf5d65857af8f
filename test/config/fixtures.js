import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { parseConfig } from '../../src/config/load.js';
import { ConfigError } from '../../src/config/problems.js';

export const SEED = { seed: 20_240_607, numRuns: 300 };

export const DOMAIN = 'domains: [{ name: corp.example, username: svc, password: pw }]\n';
/** Two lines, so what a test adds starts on line 3. */
export const BASE = `issuer: https://login.corp.example\n${DOMAIN}`;
export const LOCAL = `issuer: http://localhost:4000\n${DOMAIN}`;

/** A folder with these files, removed after the test. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'gatehouse-config-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

export function parse(text, { env = {}, files } = {}) {
  return parseConfig(text, files ? join(folderWith(files), 'gatehouse.yaml') : 'gatehouse.yaml', env);
}

export function errorOf(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof ConfigError) return error;
    throw error;
  }
  throw new Error('the config was accepted');
}

export function refusal(text, options) {
  return errorOf(() => parse(text, options));
}

export const ENCODINGS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a BOM': (text) => Buffer.from(`\uFEFF${text}`),
  'UTF-16LE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
  'UTF-16LE with no BOM': (text) => Buffer.from(text, 'utf16le'),
};

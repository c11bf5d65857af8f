import { createHash, randomUUID } from 'node:crypto';
import {
  accessSync,
  closeSync,
  constants,
  fchmodSync,
  fchownSync,
  fstatSync,
  fsyncSync,
  openSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
  writeFileSync,
} from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { decodeText, encodeText } from './encoding.js';
import { errorCode, readConfigFile } from './files.js';

export type WriteOutcome = 'written' | 'changed-meanwhile' | 'read-only';

// EBUSY: a single file mounted into a container cannot be replaced.
const READ_ONLY_CODES: readonly string[] = ['EACCES', 'EPERM', 'EROFS', 'EBUSY'];

export function readConfigText(file: string): { text: string; version: string } {
  const { bytes, text } = readConfigFile(file);
  return { text, version: versionOf(bytes) };
}

/** Replaces the file atomically. One that cannot be replaced with its owner intact counts as read-only. */
export function writeConfigText(file: string, text: string, expectedVersion: string): WriteOutcome {
  try {
    return replaceFile(realpathSync(file), text, expectedVersion);
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return 'changed-meanwhile';
    if (READ_ONLY_CODES.includes(errorCode(error))) return 'read-only';
    throw error;
  }
}

function replaceFile(target: string, text: string, expectedVersion: string): WriteOutcome {
  const bytes = readFileSync(target);
  if (versionOf(bytes) !== expectedVersion) return 'changed-meanwhile';
  const stats = statSync(target);
  // A rename ignores the file's own mode, and so does root.
  if ((stats.mode & 0o222) === 0) return 'read-only';
  accessSync(target, constants.W_OK);

  const draft = join(dirname(target), `.${basename(target)}.${randomUUID()}`);
  const descriptor = openSync(draft, 'wx', 0o600);
  try {
    fillAndClose(descriptor, encodeText(text, decodeText(bytes).encoding), stats);
    if (versionOf(readFileSync(target)) !== expectedVersion) return 'changed-meanwhile';
    renameSync(draft, target);
    return 'written';
  } finally {
    rmSync(draft, { force: true });
  }
}

function fillAndClose(descriptor: number, bytes: Buffer, { uid, gid, mode }: Stats): void {
  try {
    const own = fstatSync(descriptor);
    if (own.uid !== uid || own.gid !== gid) fchownSync(descriptor, uid, gid);
    fchmodSync(descriptor, mode & 0o7777);
    writeFileSync(descriptor, bytes);
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

function versionOf(bytes: Buffer): string {
  return createHash('sha256').update(bytes).digest('base64url');
}

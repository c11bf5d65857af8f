import { isUtf8 } from 'node:buffer';
import { BadValue } from './problems.js';

export interface TextEncoding {
  charset: 'utf-8' | 'utf-16le' | 'utf-16be';
  bom: boolean;
}

/** Reads text as Notepad and PowerShell save it. The result has no byte order mark. */
export function decodeText(bytes: Buffer): { text: string; encoding: TextEncoding } {
  const charset = charsetOf(bytes);
  if (charset === 'utf-8' ? !isUtf8(bytes) : bytes.length % 2 !== 0) {
    const where = charset === 'utf-8' ? ` (see its line ${firstBadLine(bytes)})` : '';
    throw new BadValue(`the file is neither UTF-8 nor UTF-16 text${where}`, 'Save it as UTF-8.');
  }
  const ordered = charset === 'utf-16be' ? Buffer.from(bytes).swap16() : bytes;
  const text = ordered.toString(charset === 'utf-8' ? 'utf8' : 'utf16le');
  const bom = text.startsWith('\uFEFF');
  return { text: bom ? text.slice(1) : text, encoding: { charset, bom } };
}

export function encodeText(text: string, { charset, bom }: TextEncoding): Buffer {
  const bytes = Buffer.from(bom ? `\uFEFF${text}` : text, charset === 'utf-8' ? 'utf8' : 'utf16le');
  return charset === 'utf-16be' ? bytes.swap16() : bytes;
}

/** Without a mark, UTF-16 shows by the zero half of its first character. */
function charsetOf([first, second]: Buffer): TextEncoding['charset'] {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

function firstBadLine(bytes: Buffer): number {
  const lines = bytes.toString('latin1').split('\n');
  return lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1'))) + 1;
}

import { ConfigError } from '../config/problems.js';

export const EXIT = { fine: 0, failed: 1, wrongCall: 2 } as const;

export interface ReportOptions {
  json?: boolean;
}

/** Shows control and direction characters as escapes, so that text from a directory can't drive a terminal. */
export function printable(line: string): string {
  return line.replace(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function printLines(lines: readonly string[], stream: NodeJS.WriteStream = process.stdout): void {
  stream.write(`${lines.map(printable).join('\n')}\n`);
}

export function report(options: ReportOptions, value: unknown, lines: () => readonly string[]): void {
  printLines(options.json ? JSON.stringify(value, null, 2).split('\n') : lines());
}

export function printError(error: unknown, json: boolean): void {
  const message = error instanceof Error ? error.message : String(error);
  const problems = error instanceof ConfigError ? error.problems : undefined;
  if (json) report({ json }, { ok: false, error: message, problems }, () => []);
  else printLines(problems ? message.split('\n') : [`gatehouse: ${message}`], process.stderr);
}

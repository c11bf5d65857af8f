export interface ConfigProblem {
  file: string;
  /** From 1. A problem with the file as a whole stands on line 1. */
  line: number;
  /** Such as `clients[0].allow`. Empty for the file as a whole. */
  key: string;
  message: string;
  mend: string;
}

/** Everything that is wrong with a config. The message is ready for a terminal, a problem a line. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
  readonly problems: ConfigProblem[];

  constructor(problems: readonly ConfigProblem[]) {
    const safe = problems.map(({ file, line, key, message, mend }) => ({
      file: printable(file),
      line,
      key: printable(key),
      message: printable(message),
      mend: printable(mend),
    }));
    super(safe.map(describeProblem).join('\n'));
    this.problems = safe;
  }
}

export function describeProblem({ file, line, key, message, mend }: ConfigProblem): string {
  return `${file}:${line}: ${key ? `${key}: ` : ''}${message}. ${mend}`;
}

/** Spells out what a terminal would obey or hide. */
function printable(text: string): string {
  return text.replace(/(?! )[\p{C}\p{Z}]/gu, (character) => {
    const code = character.codePointAt(0) ?? 0;
    return `<U+${code.toString(16).toUpperCase().padStart(4, '0')}>`;
  });
}

/** Thrown by whatever reads one value; the caller knows the line and the key. It never quotes a secret. */
export class BadValue extends Error {
  readonly mend: string;

  constructor(message: string, mend: string) {
    super(message);
    this.mend = mend;
  }
}

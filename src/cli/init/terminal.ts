import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { printable, printLines } from '../output.js';

/** The talk with whoever runs `init`. It is on standard error, which leaves standard output to the result. */
export interface Terminal {
  /** False: nobody is there to ask. */
  readonly interactive: boolean;
  say(...lines: string[]): void;
  ask(question: string, options?: { hidden?: boolean }): Promise<string>;
}

export function openTerminal(): Terminal {
  const { stdin, stderr } = process;
  return {
    interactive: stdin.isTTY === true,
    say: (...lines) => printLines(lines, stderr),
    ask: (question, { hidden = false } = {}) =>
      new Promise((resolve, reject) => {
        const prompt = `${printable(question)} `;
        const nowhere = new Writable({ write: (_chunk, _encoding, done) => done() });
        const lines = createInterface({ input: stdin, output: hidden ? nowhere : stderr, terminal: true });
        if (hidden) stderr.write(prompt);
        lines.on('close', () => reject(new Error('stopped, and nothing was written')));
        lines.question(prompt, (answer) => {
          if (hidden) stderr.write('\n');
          resolve(hidden ? answer : answer.trim());
          lines.close();
        });
      }),
  };
}

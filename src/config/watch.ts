import { statSync } from 'node:fs';
import { readConfigFile } from './files.js';
import { includedPaths, includePatterns } from './include.js';
import { ConfigError } from './problems.js';
import { isLarge, runTask } from './run-task.js';

/**
 * Gives a function whose answer changes whenever the config does, or an included file changes, appears or goes.
 * It follows what the file says and not what is running, so that fixing a newly included file is noticed.
 * `loaded` is what its `include` holds at the call, which saves reading the file again.
 */
export function configStamper(file: string, env: NodeJS.ProcessEnv, loaded?: string[]): () => string {
  let known = { stamp: loaded && stampOf(file), patterns: loaded ?? [] };

  /** Those of a large file come a moment later, and change the answer once more if they differ. */
  function learnPatterns(stamp: string): void {
    const next = { stamp, patterns: known.patterns };
    known = next;
    try {
      const { text } = readConfigFile(file);
      if (!isLarge(text.length)) next.patterns = includePatterns(text, file, env);
      else {
        runTask(text.length, 'includePatterns', text, file).then(
          (patterns) => Object.assign(next, { patterns }),
          // The reload reports it.
          () => undefined,
        );
      }
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      next.patterns = [];
    }
  }

  return () => {
    const stamp = stampOf(file);
    if (known.stamp !== stamp) learnPatterns(stamp);
    return [stamp, ...includedPaths(known.patterns, file).map((path) => `${path} ${stampOf(path)}`)].join('\n');
  };
}

function stampOf(file: string): string {
  try {
    const { ino, size, mtimeMs, ctimeMs } = statSync(file);
    return `${ino} ${size} ${mtimeMs} ${ctimeMs}`;
  } catch {
    return 'unreadable';
  }
}

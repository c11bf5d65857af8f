import { dirname } from 'node:path';
import type { Command } from 'commander';
import type { PostgresConfig } from '../config/config.js';
import { BadValue } from '../config/problems.js';
import { readPostgres } from '../config/shape/store.js';
import { configOf } from './arguments.js';
import { type ReportOptions, report } from './output.js';

export function addMoveStore(program: Command): void {
  program
    .command('move-store')
    .description(
      'copy the SQLite store, with its sessions and keys, to an empty PostgreSQL database; stop the server first',
    )
    .argument('<url>', 'postgres://…; its password may come from PGPASSWORD')
    .option('--json', 'print JSON')
    .action(async (url: string, options: ReportOptions, command: Command) => {
      const { file, store, secret } = configOf(command);
      if (!/^postgres(ql)?:\/\//.test(url)) return command.error('gatehouse: the target must be a postgres:// URL.');
      if (store.kind !== 'sqlite')
        return command.error('gatehouse: "store" in the config must still be the SQLite file.');
      const [{ moveStore }, { secretFileOf }] = await Promise.all([
        import('../store/transfer.js'),
        import('../store/secret-file.js'),
      ]);
      const rows = await moveStore(store.path, targetOf(url, dirname(file), command));
      const secretFile = secret === undefined ? secretFileOf(store.path) : undefined;
      return report(options, { rows, secretFile }, () => [
        `Copied everything. Sessions: ${rows.sessions}, refresh tokens: ${rows.refresh_tokens}, keys: ${rows.signing_keys}.`,
        'Now set "store" in the config to that URL, with its password.',
        ...(secretFile ? [`Also set "secret" to the content of ${secretFile}, on every instance.`] : []),
      ]);
    });
}

function targetOf(url: string, folder: string, command: Command): PostgresConfig {
  try {
    return readPostgres(url, folder);
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    return command.error(`gatehouse: the target ${error.message}. ${error.fix}`);
  }
}

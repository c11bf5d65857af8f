import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Command, InvalidArgumentError } from 'commander';
import type { Config } from '../config/config.js';
import { loadConfig } from '../config/load.js';
import { configOf } from './config-option.js';
import { printLines } from './output.js';
import { runServer } from './run-server.js';

const SAMPLE_CONFIG = fileURLToPath(new URL('../../config/demo/gatehouse.yaml', import.meta.url));
const SAMPLE_DIRECTORY = fileURLToPath(new URL('../../config/demo/directory.yaml', import.meta.url));

const SAMPLE_ACCOUNTS = [
  '  user    password    shows',
  '  ann     demo-ann    the role payroll, through a nested group',
  '  bob     demo-bob    no payroll role, so the API refuses him',
  '  admin   demo-admin  the console at /admin',
];

export function addDemo(program: Command): void {
  program
    .command('demo')
    .description('run the provider on a sample directory, with a sample app and API; with --config, on your own')
    .option('--port <port>', 'the port on localhost', parsePort, 4000)
    .action(async ({ port }: { port: number }, command: Command) => {
      const { SAMPLE_PATH, sampleApp } = await import('../server/sample-app.js');
      const ownConfig = command.optsWithGlobals().config !== undefined;
      const folder = mkdtempSync(join(tmpdir(), 'gatehouse-demo-'));
      const env = { DEMO_PORT: String(port), DEMO_STORE: join(folder, 'gatehouse.db') };
      const started = (config: Config): void =>
        printLines([
          '',
          `Open ${config.issuer}${SAMPLE_PATH} and sign in. Ctrl-C stops the demo.`,
          '',
          ...(ownConfig ? [] : [...SAMPLE_ACCOUNTS, '', `Edit them in ${SAMPLE_DIRECTORY}`, '']),
        ]);
      try {
        await runServer(() => (ownConfig ? configOf(command) : loadConfig(SAMPLE_CONFIG, env)), {
          extra: sampleApp,
          started,
        });
      } finally {
        rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
      }
    });
}

function parsePort(text: string): number {
  const port = Number(text);
  if (!/^\d+$/.test(text) || port < 1 || port > 65535) throw new InvalidArgumentError('Give a number from 1 to 65535.');
  return port;
}

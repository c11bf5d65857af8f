#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { ConfigError } from '../config/problems.js';
import { addBackup } from './backup.js';
import { addCheck } from './check.js';
import { addDemo } from './demo.js';
import { addKeys } from './keys.js';
import { addMoveStore } from './move-store.js';
import { EXIT, printError } from './output.js';
import { addSecret } from './secret.js';
import { addServe } from './serve.js';

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));

const program = new Command('gatehouse')
  .description('An OpenID Connect provider for Active Directory and LDAP')
  .version(version)
  .option('--config <file>', 'the config file (default: $GATEHOUSE_CONFIG, else ./gatehouse.yaml)')
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError('Run "gatehouse --help" for the commands and their options.')
  .exitOverride();

for (const add of [addDemo, addServe, addCheck, addSecret, addKeys, addBackup, addMoveStore]) add(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? EXIT.fine : EXIT.wrongCall;
  } else {
    printError(error, process.argv.includes('--json'));
    process.exitCode = error instanceof ConfigError ? EXIT.wrongCall : EXIT.failed;
  }
}

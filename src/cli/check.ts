import type { Command } from 'commander';
import { configOf } from './config-option.js';
import { type ReportOptions, report } from './output.js';

export function addCheck(program: Command): void {
  program
    .command('check')
    .description('validate the config, without the network')
    .option('--json', 'print JSON')
    .action((options: ReportOptions, command: Command) => {
      const { file, issuer, domains, roles, apis, clients } = configOf(command);
      const counts = { domains: domains.length, roles: roles.length, apis: apis.length, clients: clients.length };
      const summary = Object.entries(counts).map(
        ([name, count]) => `${count} ${count === 1 ? name.slice(0, -1) : name}`,
      );
      report(options, { ok: true, file, issuer, ...counts }, () => [`${file} is valid: ${summary.join(', ')}.`]);
    });
}

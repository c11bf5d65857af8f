import type { Command } from 'commander';
import type { Config } from '../config/config.js';
import { configPath, loadConfig } from '../config/load.js';

export function configFileOf(command: Command): string {
  return configPath(command.optsWithGlobals<{ config?: string }>().config, process.env);
}

export function configOf(command: Command): Config {
  return loadConfig(configFileOf(command), process.env);
}

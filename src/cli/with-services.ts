import { userInfo } from 'node:os';
import type { Config } from '../config/config.js';
import type { AllowlistStore } from '../directory/controller-allowlist.js';
import type { Log } from '../log/log.js';
import type { Services } from '../services/services.js';

/** Warnings and worse, on standard error. */
export async function commandLog(): Promise<Log> {
  const { createLog } = await import('../log/log.js');
  return createLog(process.stderr.fd).child({}, { level: 'warn' });
}

/** Opens the store and the directories for a command that runs beside a server. Its log goes to standard error. */
async function withServices<Result>(config: Config, work: (services: Services) => Promise<Result>): Promise<Result> {
  const { closeServices, openServices } = await import('../server/open-services.js');
  const services = await openServices(config, await commandLog());
  try {
    return await work(services);
  } finally {
    await closeServices(services);
  }
}

/** As `withServices`, but it neither creates nor migrates a store. `otherwise` is told why there is none to use. */
export async function withExistingStore<Result>(
  config: Config,
  work: (services: Services) => Promise<Result>,
  otherwise: (obstacle: string) => Promise<Result> = (obstacle) => Promise.reject(new Error(obstacle)),
): Promise<Result> {
  const { storeObstacle } = await import('../admin/existing-store.js');
  const obstacle = await storeObstacle(config).catch((error: Error) => error.message);
  return obstacle === undefined ? withServices(config, work) : otherwise(obstacle);
}

export type Directories = Pick<Services, 'config' | 'policy' | 'domains' | 'log'>;

/** The directories and the policy, with no store to write to. */
export async function withDirectories<Result>(
  config: Config,
  work: (directories: Directories) => Promise<Result>,
  controllers?: AllowlistStore,
): Promise<Result> {
  const [{ domainsFor }, { compilePolicy }, { storedControllers }, log] = await Promise.all([
    import('../services/domains.js'),
    import('../policy/policy.js'),
    import('../admin/stored-controllers.js'),
    commandLog(),
  ]);
  const domains = domainsFor(config, log, controllers ?? storedControllers(config));
  try {
    return await work({ config, policy: compilePolicy(config), domains, log });
  } finally {
    await domains.close();
  }
}

/** Who runs the command, for the audit trail. */
export function operator(): string {
  try {
    return `command line (${process.env.SUDO_USER ?? userInfo().username})`;
  } catch {
    // A container's user may have no name.
    return 'command line';
  }
}

import type { Services } from '../accounts/services.js';
import type { Config } from '../config/config.js';

/** Opens the store and the directories for a command that runs beside a server. Its log goes to standard error. */
export async function withServices<Result>(
  config: Config,
  work: (services: Services) => Promise<Result>,
): Promise<Result> {
  const [{ closeServices, openServices }, { createLog }] = await Promise.all([
    import('../accounts/open-services.js'),
    import('../log/log.js'),
  ]);
  const services = await openServices(config, createLog(process.stderr.fd).child({}, { level: 'warn' }));
  try {
    return await work(services);
  } finally {
    await closeServices(services);
  }
}

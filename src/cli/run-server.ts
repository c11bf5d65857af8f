import { unwatchFile, watchFile } from 'node:fs';
import type { Config } from '../config/config.js';
import type { Fixtures } from '../server/app.js';

// Polling also sees a file that is replaced by rename or through a link, as editors and Kubernetes do.
const POLL_MS = 500;
// A file that is still being written may be valid, and yet lack its last lines.
const SETTLE_MS = POLL_MS + 100;

export interface RunOptions {
  extra?(config: Config): Fixtures['extra'];
  started?(config: Config): void;
}

/** Serves until SIGTERM or SIGINT. */
export async function runServer(load: () => Config, options: RunOptions = {}): Promise<void> {
  const config = load();
  const stopped = new Promise((resolve) => process.once('SIGTERM', resolve).once('SIGINT', resolve));
  const [{ createLog }, { startServer }] = await Promise.all([import('../log/log.js'), import('../server/server.js')]);
  const log = createLog();
  const starting = startServer(config, log, options.extra?.(config));
  const reload = (): void =>
    void starting.then(
      (server) => server.reload(load),
      () => undefined,
    );
  let settling: NodeJS.Timeout | undefined;
  process.on('SIGHUP', reload);
  watchFile(config.file, { interval: POLL_MS, persistent: false }, () => {
    clearTimeout(settling);
    settling = setTimeout(reload, SETTLE_MS);
  });

  const server = await starting;
  options.started?.(config);
  await stopped;
  log.info('draining');
  unwatchFile(config.file);
  clearTimeout(settling);
  await server.stop();
  log.info('stopped');
}

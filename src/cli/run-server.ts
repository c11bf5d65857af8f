import type { Config } from '../config/config.js';
import { loadConfigAside } from '../config/run-task.js';
import { configStamper } from '../config/watch.js';
import type { ProcessMiddleware } from '../server/app.js';
import { limitHeapGrowth } from './heap.js';

// Polling also sees a file that is replaced by rename or through a link, as editors and Kubernetes do.
const POLL_MS = 500;
// A peer that has gone silent, or a log that nobody reads, must not keep a stopped server alive.
const EXIT_MS = 2000;

export interface RunOptions {
  extra?(config: Config): ProcessMiddleware['extra'];
  started?(config: Config): void;
}

/** Serves until SIGTERM or SIGINT. A reload reads the file of the config that `load` gave. */
export async function runServer(load: () => Config, options: RunOptions = {}): Promise<void> {
  const config = load();
  const stampNow = configStamper(config.file, process.env, config.include ?? []);
  let loaded = stampNow();
  let stopping = false;
  const stopped = new Promise((resolve) => process.on('SIGTERM', resolve).once('SIGINT', resolve));
  const modules = Promise.all([import('../server/log-output.js'), import('../server/server.js')]);
  const starting = modules.then(async ([{ createServerLog }, { startServer }]) => {
    const log = createServerLog(process.stdout);
    return { log, server: await startServer(config, log, options.extra?.(config)) };
  });
  const reload = (): void => {
    loaded = stampNow();
    starting.then(
      ({ server }) => (stopping ? undefined : server.reload(() => loadConfigAside(config.file))),
      () => undefined,
    );
  };
  process.on('SIGHUP', reload);

  let seen = loaded;
  setInterval(() => {
    const stamp = stampNow();
    // A file that is still being written may be valid, and yet lack its last lines: it must hold still for one turn.
    if (stamp === seen && stamp !== loaded) reload();
    seen = stamp;
  }, POLL_MS).unref();

  const { log, server } = await starting;
  limitHeapGrowth();
  options.started?.(config);
  await stopped;
  stopping = true;
  log.info('draining');
  await server.stop();
  log.info('stopped');
  setTimeout(() => process.exit(), EXIT_MS).unref();
}

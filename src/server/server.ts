import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Config } from '../config/config.js';
import { maintainKeys } from '../keys/rotation.js';
import { type Log, messageOf } from '../log/log.js';
import { ConfigAudit } from '../services/config-audit.js';
import { currentSession } from '../web/browser.js';
import type { ProcessMiddleware } from './app.js';
import { createLimits } from './limits.js';
import { type Listener, listen } from './listener.js';
import { closeServices, openServices } from './open-services.js';
import { type LoadConfig, Reloads, withoutRestart } from './reload.js';
import type { Runtime } from './runtime.js';
import { Scheduler } from './scheduler.js';

export interface RunningServer {
  /** Never throws: a config that can't be loaded or served leaves the old one running. */
  reload(load: LoadConfig): Promise<void>;
  stop(): Promise<void>;
}

export async function startServer(
  config: Config,
  log: Log,
  extra?: ProcessMiddleware['extra'],
): Promise<RunningServer> {
  const services = await openServices(config, log);
  const listeners: Listener[] = [];
  let runtime: Runtime | undefined;
  const close = async (scheduler?: Scheduler): Promise<void> => {
    await Promise.all(listeners.map((listener) => listener.drain()));
    await scheduler?.stop();
    await runtime?.close();
    await closeServices(runtime?.site ?? services);
  };

  try {
    // The first key is made on another thread while the bulk of the code loads, so it gets a turn in which to begin.
    const [, { Runtime }] = await Promise.all([maintainKeys(services), nextTurn().then(() => import('./runtime.js'))]);
    const metrics = config.metrics && (await import('./metrics.js')).createMetrics(services, () => runtime?.site);
    const started = await Runtime.start(services, {
      limits: createLimits(
        services.now,
        async (ctx) => (await currentSession(runtime?.site ?? services, ctx))?.authentication.sub,
      ),
      measure: metrics?.measure,
      observe: metrics?.observe,
      extra,
    });
    runtime = started;
    if (config.metrics && metrics) listeners.push(await listen(config.metrics, metrics.handle));
    const main = await listen(config.listen, started.handle);
    listeners.push(main);
    const configAudit = new ConfigAudit();
    await configAudit.note(started.site);
    const scheduler = new Scheduler(started, configAudit);
    log.info({ issuer: config.issuer, host: config.listen.host, port: config.listen.port }, 'listening');
    const reloads = new Reloads((load) => reload(started, main, configAudit, load));
    return { reload: (load) => reloads.request(load), stop: () => reloads.stop().then(() => close(scheduler)) };
  } catch (error) {
    await close();
    throw error;
  }
}

async function reload(runtime: Runtime, listener: Listener, configAudit: ConfigAudit, load: LoadConfig): Promise<void> {
  const { checkup, log } = runtime.site;
  try {
    const loaded = await load();
    const { config, needRestart } = withoutRestart(runtime.site.config, loaded);
    await runtime.apply(config);
    listener.useCertificate(config.listen.tls);
    checkup.noteReload({ needRestart });
    if (needRestart.length > 0) log.warn({ settings: needRestart }, 'these settings changed, and need a restart');
    log.info({ file: config.file }, 'config reloaded');
    await configAudit.note(runtime.site);
  } catch (error) {
    checkup.noteReload({ problem: messageOf(error) });
    log.error({ reason: messageOf(error) }, 'the config was not reloaded, and the old one keeps running');
  }
}

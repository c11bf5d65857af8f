import type { RequestListener } from 'node:http';
import type { Middleware } from 'koa';
import { Counter, collectDefaultMetrics, Gauge, Histogram, Registry } from 'prom-client';
import { AUDIT_EVENTS } from '../audit/catalogue.js';
import { waitAtMost } from '../directory/waiting.js';
import type { Services } from '../services/services.js';
import { roundTimesOf } from '../sessions/watch.js';
import type { RequestState } from '../web/context.js';
import type { Site } from '../web/responses.js';
import { addHealthMetrics } from './health-metrics.js';
import type { Observe } from './shortcuts.js';

const STORE_WAIT_MS = 1000;
const PAGE_ROUTES = ['signin', 'account', 'admin', 'assets', 'healthz', 'readyz'];

export interface Metrics {
  measure: Middleware<RequestState>;
  observe: Observe;
  handle: RequestListener;
}

/** Labels come from fixed lists and the config, never from a request. */
export function createMetrics(atStart: Services, site: () => Site | undefined): Metrics {
  const current = (): Services => site() ?? atStart;
  const registry = new Registry();
  const registers = [registry];
  collectDefaultMetrics({ register: registry });
  const requests = new Histogram({
    name: 'gatehouse_request_duration_seconds',
    help: 'Time to answer a request',
    labelNames: ['route', 'status'],
    buckets: [0.005, 0.02, 0.05, 0.1, 0.25, 1, 5],
    registers,
  });
  const events = new Counter({
    name: 'gatehouse_events_total',
    help: 'Audit events',
    labelNames: ['event'],
    registers,
  });
  for (const event of AUDIT_EVENTS) events.inc({ event }, 0);
  current().audit.onEvent((event) => events.inc({ event }));
  new Gauge({
    name: 'gatehouse_controller_up',
    help: '1 if the last use of a directory server worked, else 0',
    labelNames: ['domain', 'url'],
    registers,
    collect(): void {
      this.reset();
      for (const directory of current().domains.all) {
        for (const { url, state } of directory.health()) {
          if (state !== 'untried') this.set({ domain: directory.name, url }, state === 'up' ? 1 : 0);
        }
      }
    },
  });
  new Gauge({
    name: 'gatehouse_clock_jump_seconds',
    help: 'How far the clock is ahead of the time that the store has kept, while it is in doubt; else 0',
    registers,
    collect(): void {
      this.set(Math.round(current().store.clock.jumpMs / 1000));
    },
  });
  new Gauge({
    name: 'gatehouse_mass_loss_people',
    help: 'People who are refused but not signed out, as many vanished or lost a role at once; 0 with no alarm',
    labelNames: ['domain'],
    registers,
    async collect(): Promise<void> {
      const { domains, store } = current();
      // The other metrics must not wait for a store that is down. This one then keeps its last value.
      const update = store.heldLosses.countPeople().then((counts) => {
        this.reset();
        for (const { name } of domains.all) this.set({ domain: name }, counts.get(name) ?? 0);
      });
      await waitAtMost(STORE_WAIT_MS, update);
    },
  });
  new Gauge({
    name: 'gatehouse_watch_round_seconds',
    help: 'How long the last round of the watch took on this instance',
    labelNames: ['domain'],
    registers,
    collect(): void {
      this.reset();
      for (const directory of current().domains.all) {
        const { lastSeconds } = roundTimesOf(directory);
        if (lastSeconds !== undefined) this.set({ domain: directory.name }, lastSeconds);
      }
    },
  });
  new Counter({
    name: 'gatehouse_watch_overruns_total',
    help: 'Rounds of the watch that took too long for access to end within the watch setting',
    labelNames: ['domain'],
    registers,
    collect(): void {
      this.reset();
      for (const directory of current().domains.all)
        this.inc({ domain: directory.name }, roundTimesOf(directory).overruns);
    },
  });
  const updateHealth = addHealthMetrics(registry, site);

  return {
    observe: (route, seconds) => requests.observe({ route, status: 200 }, seconds),
    measure: async (ctx, next) => {
      const finish = requests.startTimer({ route: ctx.state.endpoint?.label ?? routeOf(ctx.path) });
      await next();
      finish({ status: ctx.status });
    },
    handle: async (request, response) => {
      if (request.url?.split('?')[0] !== '/metrics') {
        response.writeHead(404).end('The metrics are at /metrics\n');
        return;
      }
      await updateHealth();
      response.writeHead(200, { 'Content-Type': registry.contentType }).end(await registry.metrics());
    },
  };
}

function routeOf(path: string): string {
  const first = path.split('/')[1] ?? '';
  return PAGE_ROUTES.includes(first) ? `/${first}` : 'other';
}

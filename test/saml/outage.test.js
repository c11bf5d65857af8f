import { afterAll, beforeAll, expect, test } from 'vitest';
import { queryAt, startPostgres } from '../lab/postgres.js';
import { eventually, startGatehouse } from '../support/gatehouse.js';
import { ANN, FILE_OPTIONS, onFile, STORE_SECRET } from '../support/operations.js';
import { answerOn, SamlApp, samlClient } from '../support/saml.js';
import { Visitor } from '../support/visitor.js';

const HANG_UP = `create function hang_up() returns trigger language plpgsql
  as 'begin perform pg_terminate_backend(pg_backend_pid()), pg_sleep(60); end'`;
let postgres, store, gatehouse;

beforeAll(async () => {
  postgres = await startPostgres();
  store = await postgres.createDatabase();
  gatehouse = await startGatehouse(onFile({ store, secret: STORE_SECRET, clients: [samlClient()] }), FILE_OPTIONS);
  await queryAt(store, HANG_UP);
});

afterAll(async () => {
  await gatehouse?.stop();
  await postgres?.stop();
});

test.each(['saml-sign-in', 'saml-answered'])('a reload gets the assertion after an outage at %s', async (kind) => {
  const visitor = new Visitor(gatehouse.issuer);
  const form = await new SamlApp(gatehouse, samlClient()).open(visitor, { ID: '_asked' });
  await queryAt(
    store,
    `create trigger outage before insert or update on artifacts
      for each row when (new.kind = '${kind}') execute function hang_up()`,
  );
  const page = await form.submit({ username: ANN.name, password: ANN.password });
  await queryAt(store, 'drop trigger outage on artifacts');
  expect(page.status).toBe(503);

  const reloaded = await eventually(() => visitor.open(page.url).then((next) => next.status !== 503 && next));
  expect(answerOn(reloaded).attribute('Response', 'InResponseTo')).toBe('_asked');
  expect((await visitor.open(page.url)).status).toBe(400);
});

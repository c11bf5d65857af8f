import express from 'express';
import Koa from 'koa';
import { beforeEach, describe, expect, test } from 'vitest';
import { createVerifier, expressMiddleware, koaMiddleware } from '../../src/sdk/verify.js';
import { API, createKey, serve, signProof, startIssuer } from './issuer.js';

function koaApp(verify, options) {
  const app = new Koa().use(koaMiddleware(verify, options)).use((ctx) => {
    ctx.body = ctx.state.claims.sub;
  });
  app.silent = true;
  return app.callback();
}

function expressApp(verify, options) {
  return express().use('/orders', expressMiddleware(verify, options), (request, response) => {
    response.send(request.claims.sub);
  });
}

describe.each([
  ['Koa', koaApp],
  ['Express', expressApp],
])('%s', (_, createApp) => {
  let issuer;
  let verify;
  beforeEach(async () => {
    issuer = await startIssuer();
    verify = createVerifier({ issuer: issuer.url, audience: API });
  });

  const start = async (options) => `${await serve(createApp(verify, options))}/orders`;
  const get = async (url, claims) => fetch(url, { headers: { authorization: `Bearer ${await issuer.sign(claims)}` } });

  test('hands the claims to the route', async () => {
    expect(await (await get(await start({ roles: ['payroll'] }))).text()).toBe('ann');
  });

  test('answers 401, 503 and 403 with the cause', async () => {
    const url = await start({ roles: ['payroll'] });
    expect((await fetch(url)).status).toBe(401);
    issuer.state = 'down';
    expect((await get(url)).status).toBe(503);
    issuer.state = 'up';
    const response = await get(url, { roles: [] });
    expect(response.status).toBe(403);
    expect(response.headers.get('www-authenticate')).toContain('Missing role: payroll');
    expect(await response.json()).toEqual({ error: 'insufficient_scope', error_description: 'Missing role: payroll' });
  });

  test.each([undefined, 'https://corp.example/api/'])('checks DPoP proofs, with baseUrl %s', async (baseUrl) => {
    const url = await start({ baseUrl });
    const key = await createKey();
    const token = await issuer.sign({ cnf: { jkt: key.kid } });
    const dpop = await signProof(key, token, { htu: baseUrl ? `${baseUrl}orders` : url });
    const send = () => fetch(`${url}?page=2`, { headers: { authorization: `DPoP ${token}`, dpop } });
    expect([(await send()).status, (await send()).status]).toEqual([200, 401]);
  });

  test('leaves a fault to the framework', async () => {
    verify = () => Promise.reject(new Error('broken'));
    expect((await get(await start())).status).toBe(500);
  });

  test('refuses a misspelt requirement at start-up', () => {
    expect(() => createApp(verify, { role: ['payroll'] })).toThrow(/"role" is not a requirement/);
  });
});

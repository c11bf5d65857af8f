import { setTimeout as sleep } from 'node:timers/promises';
import { createServiceClient } from 'gatehouse-idp/client';

const { ISSUER = 'http://localhost:4000', API_URL = 'http://127.0.0.1:4100', EVERY_MS = '5000' } = process.env;

// Make one client and keep it: it holds the token, and renews it in time.
const api = createServiceClient({
  issuer: ISSUER,
  clientId: 'importer',
  clientSecret: process.env.CLIENT_SECRET,
  resource: 'https://api.corp.example',
});

for (;;) {
  try {
    const response = await api.fetch(`${API_URL}/payroll`);
    console.log(response.status, await response.text());
  } catch (error) {
    console.error(error.message);
  }
  await sleep(Number(EVERY_MS));
}

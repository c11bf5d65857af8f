import express from 'express';
import { createVerifier, expressMiddleware, TokenError } from 'gatehouse-idp/verify';
import { WebSocketServer } from 'ws';

const { ISSUER = 'http://localhost:4000', PORT = '4100' } = process.env;
const NEEDS = { roles: ['payroll'] };
const FIRST_TOKEN_MS = 10_000;

const verify = createVerifier({ issuer: ISSUER, audience: 'https://api.corp.example' });
const greet = (claims) => `Payroll is open to ${claims.unique_name ?? claims.client_id}.`;

const app = express();
app.get('/payroll', expressMiddleware(verify, NEEDS), (request, response) => {
  response.json({ message: greet(request.claims) });
});

const server = app.listen(Number(PORT), '127.0.0.1', (error) => {
  if (error) throw error;
  console.log(`The API is at http://127.0.0.1:${PORT}/payroll`);
});

// A browser can't give a WebSocket a header, and a token in the URL ends up in logs. So the client sends
// its token as the first message, and a new one before that expires. Until then it is sent nothing.
new WebSocketServer({ server, path: '/live', maxPayload: 16 * 1024 }).on('connection', (socket) => {
  let expiresAt = 0;
  let deadline = setTimeout(() => socket.close(4401, 'No token was sent'), FIRST_TOKEN_MS);
  socket.on('close', () => clearTimeout(deadline));
  socket.on('error', () => socket.terminate());
  socket.on('message', async (token) => {
    try {
      const claims = await verify(`Bearer ${token}`, NEEDS);
      if (socket.readyState !== socket.OPEN) return;
      expiresAt = Math.max(expiresAt, claims.exp * 1000);
      clearTimeout(deadline);
      deadline = setTimeout(() => socket.close(4401, 'The token expired'), expiresAt - Date.now());
      socket.send(greet(claims));
    } catch (error) {
      // A close reason holds 123 bytes at most.
      if (error instanceof TokenError) socket.close(4000 + error.status, error.message.slice(0, 123));
      else socket.close(1011);
    }
  });
});

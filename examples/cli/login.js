import * as openid from 'openid-client';

const { ISSUER = 'http://localhost:4000', API_URL = 'http://127.0.0.1:4100' } = process.env;

// Gatehouse has an http issuer on a loopback host only.
const execute = ISSUER.startsWith('http:') ? [openid.allowInsecureRequests] : [];

try {
  const config = await openid.discovery(new URL(ISSUER), 'payroll-cli', undefined, openid.None(), { execute });
  // Add offline_access to get a refresh token that outlasts the browser session.
  const device = await openid.initiateDeviceAuthorization(config, { scope: 'openid' });
  console.log(`Open ${device.verification_uri} and enter ${device.user_code}`);

  const tokens = await openid.pollDeviceAuthorizationGrant(config, device);
  console.log(`Signed in as ${tokens.claims().preferred_username}`);

  const response = await fetch(`${API_URL}/payroll`, { headers: { authorization: `Bearer ${tokens.access_token}` } });
  console.log(response.status, await response.text());
  process.exitCode = response.ok ? 0 : 1;
} catch (error) {
  console.error(error.error_description ?? [error.message, error.cause?.message].filter(Boolean).join(': '));
  process.exitCode = 1;
}

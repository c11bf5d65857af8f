import type { Needs } from '../../../services/services.js';
import { isPublic } from '../clients.js';
import { DEVICE_CODE, type StoredDeviceCode } from '../device.js';
import { invalidGrant, OAuthRefusal } from '../errors.js';
import { type ContinueGrantDeps, continueGrant, grantOfCode } from './continue-grant.js';
import type { GrantHandler } from './request.js';

type Deps = Needs<'now' | 'store.artifacts' | 'store.grants'> & ContinueGrantDeps;

export const deviceCode: GrantHandler<Deps> = {
  params: ['device_code'],
  async handle(deps, request) {
    const secret = request.required('device_code');
    const code = (await deps.store.artifacts.get<StoredDeviceCode>(DEVICE_CODE, secret))?.payload;
    if (!code) throw invalidGrant('the device code is unknown, or expired long ago');
    if (code.clientId !== request.client.id) throw invalidGrant('the device code was issued to another client');
    if (code.exp * 1000 <= deps.now()) throw new OAuthRefusal('expired_token', 'the device code has expired');
    if (code.denial !== undefined) throw new OAuthRefusal('access_denied', code.denial);
    if (code.grantId === undefined) {
      throw new OAuthRefusal('authorization_pending', 'the person has not answered yet').unaudited();
    }
    const { grant, known } = await grantOfCode(deps, request, code.grantId);
    // The browser that approved may be far from the device, which is where the tokens go.
    const address = isPublic(request.client) ? request.caller.address : grant.address;
    return continueGrant(deps, request, { grant: { ...grant, address }, known }, { kind: 'code' });
  },
};

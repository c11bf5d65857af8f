import type { ClientType, GrantName } from './config.js';

const GRANT_OF_TYPE: Readonly<Record<ClientType, GrantName>> = {
  spa: 'authorization_code',
  web: 'authorization_code',
  native: 'authorization_code',
  device: 'device_code',
  service: 'client_credentials',
};

const USER_GRANTS: readonly GrantName[] = ['authorization_code', 'device_code', 'password'];

/** The grant of the type and the added ones. Each grant that signs a person in brings refresh. */
export function grantsOf(type: ClientType, added: readonly GrantName[]): GrantName[] {
  const grants = [GRANT_OF_TYPE[type], ...added];
  return [
    ...new Set(
      grants.flatMap((grant): GrantName[] => (USER_GRANTS.includes(grant) ? [grant, 'refresh_token'] : [grant])),
    ),
  ];
}

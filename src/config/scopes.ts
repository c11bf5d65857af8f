/** The scopes of OpenID Connect itself, which every client may ask for. */
export const IDENTITY_SCOPES: readonly string[] = ['openid', 'profile', 'email', 'offline_access'];

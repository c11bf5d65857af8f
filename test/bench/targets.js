// What the benchmark's figures are held against. A miss is marked in the report, and is no failure.
export const TARGETS = {
  // Gatehouse's rate over the other's. `peer` holds for Glewlwyd and LemonLDAP::NG alike, so for the faster of them.
  peer: { password: 2.14, refresh: 1.64, client: 2.91 },
  floor: { password: 0.85, refresh: 0.7, client: 0.55 },
  fresh: { password: 2.2, refresh: 1.8, client: 1.5, browser: 1.4 },
  cached: { password: 1.6, refresh: 1, client: 1.5, browser: 1.15 },
  // Gatehouse's figure over Keycloak's.
  keycloakShare: { peakMb: 0.25, readyMs: 0.1 },
  distantRefreshes: 275,
  scale: 0.8,
  readyMs: 1500,
  idleMb: 120,
  peakMb: 250,
};

import { isDeepStrictEqual } from 'node:util';
import type { ClientConfig } from '../config/config.js';
import { claimsOf } from '../policy/claims.js';
import { nameIdValueOf } from '../policy/name-id.js';
import type { Needs } from '../services/services.js';
import { type ClaimChange, type Holder, signatureOf } from './claim-change.js';

export interface NameIdChange {
  app: string;
  change: ClaimChange['change'] | 'format';
}

type Side = Needs<'config' | 'policy'>;

/** Finds whom a SAML app would know by another name, and so take for another person. */
export class NameIdComparison {
  readonly #apps: { was: ClientConfig; is: ClientConfig; isReconfigured: boolean }[];

  constructor(
    private readonly before: Side,
    private readonly after: Side,
  ) {
    const basisOf = (side: Side, client: ClientConfig): unknown => [
      client.saml?.nameId,
      side.config.domains,
      signatureOf(side, { place: 'id', client }),
    ];
    const earlier = new Map(before.config.clients.filter(({ saml }) => saml).map((client) => [client.id, client]));
    this.#apps = after.config.clients.flatMap((is) => {
      const was = is.saml && earlier.get(is.id);
      return was ? { was, is, isReconfigured: !isDeepStrictEqual(basisOf(before, was), basisOf(after, is)) } : [];
    });
  }

  /** `apps` are those that let the person in under both configs. */
  changesOf(old: Holder, next: Holder, apps: ReadonlySet<string>): NameIdChange[] {
    return this.#apps.flatMap(({ was, is, isReconfigured }): NameIdChange | [] => {
      const app = is.id;
      if (!apps.has(app) || (!isReconfigured && isDeepStrictEqual(old.roles, next.roles))) return [];
      const [from, to] = [nameIdOf(this.before, was, old), nameIdOf(this.after, is, next)];
      if (from === to) return to && was.saml?.nameId.format !== is.saml?.nameId.format ? { app, change: 'format' } : [];
      if (from === undefined) return { app, change: 'gained' };
      return { app, change: to === undefined ? 'lost' : 'changed' };
    });
  }
}

function nameIdOf({ policy }: Side, client: ClientConfig, { identity, roles }: Holder): string | undefined {
  const { saml } = client;
  if (!saml || saml.nameId.format === 'transient') return 'transient';
  return nameIdValueOf(saml, { identity, claims: claimsOf(identity, roles, { client }, policy.claims) });
}

/** `text` completes "they …". */
export function describeNameIdChange({ app, change }: NameIdChange): { gain: boolean; text: string } {
  const text = {
    gained: `gain a NameID for ${app}`,
    lost: `have no NameID for ${app}, and so can't sign in to it`,
    changed: `get another NameID for ${app}, which may take them for another person`,
    format: `get their NameID for ${app} in another format`,
  }[change];
  return { gain: change === 'gained', text };
}

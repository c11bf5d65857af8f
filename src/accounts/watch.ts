import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Directory, Identity } from '../directory/directory.js';
import { messageOf } from '../log/log.js';
import { admitsRoles, decide } from '../policy/decide.js';
import type { Ending, Holder } from '../store/access.js';
import { causeOf, type Reason } from './reasons.js';
import type { Services } from './services.js';
import { endAccess, lossOf } from './standing.js';

const ROWS_AT_ONCE = 2000;

/** Ends the access that the signed-in people of one domain have lost. An outage ends nothing. */
export async function watchDomain(services: Services, directory: Directory): Promise<void> {
  const holders = await holdersIn(services, directory.name);
  if (holders.length === 0) return;
  const surveyed = await directory.survey(holders.map((holder) => holder.sub));
  const identities = new Map(surveyed.map((identity) => [identity.sub, identity]));
  for (const [index, holder] of holders.entries()) {
    if (index % 500 === 0) await nextTurn();
    if (lossesOf(services, holder, identities.get(holder.sub)).length === 0) continue;
    try {
      // The survey only points at people. The same read as a refresh makes decides.
      for (const { ending, reason } of lossesOf(services, holder, await directory.read(holder.sub))) {
        await endAccess(services, holder, ending, causeOf(reason));
      }
    } catch (error) {
      services.log.warn({ sub: holder.sub, reason: messageOf(error) }, 'the watch could not check a person');
    }
  }
}

async function holdersIn(services: Services, domain: string): Promise<Holder[]> {
  const all: Holder[] = [];
  for (let after: string | undefined = ''; after !== undefined; await nextTurn()) {
    const page = await services.store.access.holdersAfter(after, ROWS_AT_ONCE);
    all.push(...page.holders.filter((holder) => holder.domain === domain));
    after = page.last;
  }
  return all;
}

function lossesOf(
  { config, policy }: Services,
  holder: Holder,
  identity: Identity | undefined,
): { reason: Reason; ending: Ending }[] {
  const loss = lossOf(identity, holder.oldestPasswordChangedAt);
  if (loss || !identity) return loss ? [loss] : [];
  const guarded = config.clients.filter((client) => client.allow && holder.clientIds.has(client.id));
  if (guarded.length === 0) return [];
  const { roles } = decide(identity, undefined, undefined, policy);
  return guarded
    .filter((client) => !admitsRoles(client, roles))
    .map((client) => ({ reason: 'missing-role', ending: { kind: 'app', clientId: client.id } }));
}

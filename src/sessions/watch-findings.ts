import type { Directory } from '../directory/directory.js';
import type { Log } from '../log/log.js';
import type { Needs } from '../services/services.js';
import type { HeldLoss } from '../store/held-losses.js';
import type { Census, Counted } from './census.js';
import { holdableAs, VANISHED } from './losses.js';

/** `urgent`: a loss that takes effect at once. `holdable`: one that may be one of many. `held`: a held one is over or meant. */
export type Finding = 'urgent' | 'holdable' | 'held';

/** Who among these needs a round. Those whose losses are held already need none until something changes. */
export async function findingsAmong(
  { store }: Needs<'store.heldLosses'>,
  directory: Directory,
  counted: readonly Counted[],
  hasHeld: boolean,
): Promise<Map<string, Finding>> {
  const rows = hasHeld ? await store.heldLosses.among(counted.map(({ person }) => person.sub)) : [];
  const bySub = new Map<string, HeldLoss[]>();
  for (const row of rows) bySub.set(row.sub, [...(bySub.get(row.sub) ?? []), row]);
  const findings = new Map<string, Finding>();
  for (const { person, losses } of counted) {
    const finding = findingOf(losses.map(holdableAs), bySub.get(person.sub) ?? []);
    if (finding) findings.set(person.sub, finding);
  }
  for (const sub of await disabledWhileHeld(directory, rows)) findings.set(sub, 'urgent');
  return findings;
}

function findingOf(lost: readonly (string | undefined)[], rows: readonly HeldLoss[]): Finding | undefined {
  if (lost.includes(undefined)) return 'urgent';
  if (lost.some((id) => !rows.some(({ clientId }) => clientId === id))) return 'holdable';
  const isMeant = rows.some(({ clientId, state }) => state !== 'held' && lost.includes(clientId));
  return isMeant || recoveredAmong(rows, lost).length > 0 ? 'held' : undefined;
}

/** Rows that no loss stands behind. Someone who has vanished has not got their roles back. */
export function recoveredAmong(rows: readonly HeldLoss[], lost: readonly (string | undefined)[]): HeldLoss[] {
  if (lost.includes(VANISHED)) return [];
  return rows.filter((row) => row.state !== 'planned' && !lost.includes(row.clientId));
}

/** A count can't see those who have vanished, and a hold must not keep one in who is disabled meanwhile. */
export async function disabledWhileHeld(directory: Directory, rows: readonly HeldLoss[]): Promise<string[]> {
  const vanished = rows.filter(({ clientId }) => clientId === VANISHED).map(({ sub }) => sub);
  return (vanished.length > 0 && (await directory.findDisabled?.(vanished))) || [];
}

/** Warns once of each mapped group for want of which losses are left out, for as long as that lasts. */
export class UnresolvedWarnings {
  #warned = new Set<string>();

  note(log: Log, census: Census): void {
    const unresolved = new Map([...census.unresolved].map((each) => [`${each.role} ${each.reference.text}`, each]));
    for (const [key, { role, reference }] of unresolved) {
      if (this.#warned.has(key)) continue;
      log.warn(
        { role, group: reference.text },
        "people who lack this role are refused, but keep their sessions, as one of its groups can't be found",
      );
    }
    this.#warned = new Set(unresolved.keys());
  }
}

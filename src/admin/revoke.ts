import type { Services } from '../accounts/services.js';
import { endAccess } from '../accounts/standing.js';
import { DirectoryUnavailable } from '../directory/directory.js';
import { canonicalName } from '../directory/names.js';
import type { Caller } from '../log/audit.js';
import { uniqueName } from '../policy/decide.js';
import type { Ended, Holder } from '../store/access.js';
import { findPerson } from './people.js';
import { count } from './wording.js';

interface Person {
  sub: string;
  username: string;
}

const ROWS_AT_ONCE = 1000;

export async function revoke(services: Services, person: Person, actor: string, caller?: Caller): Promise<Ended> {
  const ended = await endAccess(services, person, { kind: 'everything' }, 'an admin revoked it', caller);
  const reason = `revoked ${describeEnded(ended)}`;
  services.audit.record('admin', caller, { sub: person.sub, username: person.username, actor, reason });
  return ended;
}

export function describeEnded({ sessions, grants }: Ended): string {
  return `${count(sessions, 'session')} and ${count(grants, 'refresh token')}`;
}

/** Asks the directory, and then the store: an emergency doesn't wait for a controller, and the account may be gone. */
export async function findToRevoke(services: Services, typed: string): Promise<Person> {
  const found = await findPerson(services.domains, typed).catch((error: unknown) => {
    if (error instanceof DirectoryUnavailable) return { kind: 'unavailable', cause: error.message } as const;
    throw error;
  });
  if (found.kind === 'found') return { sub: found.identity.sub, username: uniqueName(found.identity) };
  const [holder, another] = found.kind === 'ambiguous' ? [] : await holdersNamed(services, canonicalName(typed));
  if (another) throw new Error(`more than one person signed in as "${typed}". Give the sub, from the audit trail`);
  if (!holder) throw new Error(found.cause);
  return { sub: holder.sub, username: holder.username };
}

async function holdersNamed({ config, store }: Services, wanted: string): Promise<Holder[]> {
  const namesOf = ({ sub, username, domain }: Holder): string[] => {
    const bare = username.slice(username.indexOf('\\') + 1);
    const names = [sub, username, `${bare}@${domain}`, `${domain}\\${bare}`];
    return (domain === config.domains[0]?.name ? [...names, bare] : names).map(canonicalName);
  };
  const found: Holder[] = [];
  for (let after: string | undefined = ''; after !== undefined; ) {
    const { holders, last }: { holders: Holder[]; last?: string } = await store.access.holdersAfter(
      after,
      ROWS_AT_ONCE,
    );
    found.push(...holders.filter((holder) => namesOf(holder).includes(wanted)));
    after = last;
  }
  return found;
}

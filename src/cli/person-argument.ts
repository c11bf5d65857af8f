import type { Directory, Domains, FullIdentity } from '../directory/directory.js';

export const PERSON_HELP = 'a name as typed at sign-in (ann, CORP\\ann, ann@corp.example), or a sub';

export async function personOf(
  domains: Domains,
  typed: string,
): Promise<{ directory: Directory; identity: FullIdentity }> {
  const { findPerson } = await import('../admin/people.js');
  const found = await findPerson(domains, typed);
  if (found.kind !== 'found') throw new Error(found.cause);
  return found;
}

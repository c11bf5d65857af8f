import { DirectoryUnavailable, type Identity, type MembershipLink } from '../directory.js';
import { Crossing, type CrossingOptions } from './crossing.js';
import { LinkedDomain, type TrustSource } from './linked-domain.js';
import type { HomeAccount, Token } from './token.js';

export type GroupsEverywhere = Pick<Identity, 'groups' | 'outages' | 'links' | 'confirmAbroad'>;

/** For one home domain: completes its people's groups with those of the others. Results are in the order of `people`. */
export interface AcrossTrusts {
  /** The home domain among them. */
  domains: readonly LinkedDomain[];
  ofOne(person: HomeAccount): Promise<GroupsEverywhere>;
  ofSome(people: readonly HomeAccount[]): Promise<GroupsEverywhere[]>;
  /** Throws `DirectoryUnavailable` where the others would report an outage. */
  ofEveryone(people: readonly HomeAccount[]): Promise<GroupsEverywhere[]>;
  links(person: HomeAccount): Promise<MembershipLink[]>;
}

/** The listed Active Directory domains, where there are several. */
export class Trusts {
  readonly #domains: LinkedDomain[] = [];
  readonly #mapsSids: boolean;

  constructor(mapsSids: boolean) {
    this.#mapsSids = mapsSids;
  }

  /** Domains join in the order of the config. */
  join({ name, netbiosName }: { name: string; netbiosName?: string }, source: TrustSource): AcrossTrusts {
    const home = new LinkedDomain(name, netbiosName, source);
    this.#domains.push(home);
    const cross = async (people: readonly HomeAccount[], options: Partial<CrossingOptions>): Promise<Token[]> => {
      if (people.length === 0) return [];
      const settings = { pace: 'bulk', patient: false, confirmSids: this.#mapsSids, ...options } as const;
      return new Crossing(this.#domains, home, await home.topology(), settings).tokensOf(people);
    };
    const quickly = async (person: HomeAccount, unanimous: boolean): Promise<GroupsEverywhere> =>
      groupsOf((await cross([person], { pace: 'quick', unanimous }))[0] as Token);
    return {
      domains: this.#domains,
      ofOne: async (person) => ({
        ...(await quickly(person, false)),
        confirmAbroad: () => quickly(person, true),
      }),
      ofSome: async (people) => (await cross(people, {})).map(groupsOf),
      async ofEveryone(people) {
        const tokens = await cross(people, { patient: true, confirmSids: true });
        // A doubt about SIDs alone is left to the roles that are mapped by SID.
        const outage = tokens[0]?.outages.find(({ problem }) => !problem.code.startsWith('domain-sid-'));
        if (outage) throw new DirectoryUnavailable(outage.domain, outage.problem);
        return tokens.map((token) => ({ ...groupsOf(token), links: () => linksOf(token) }));
      },
      links: async (person) => (await cross([person], {})).flatMap(linksOf),
    };
  }
}

/** A link that was made for a bare SID gets the group's name, and goes if the trust didn't let the SID in. */
function linksOf({ links, groups }: Token): MembershipLink[] {
  return links.flatMap((link) => {
    const group = link.group.distribution ? link.group : groups.get(link.group.id);
    return group ? { ...link, group } : [];
  });
}

function groupsOf({ groups, outages }: Token): GroupsEverywhere {
  return { groups: [...groups.values()], ...(outages.length > 0 && { outages }) };
}

import { type Database, insert, type Sql, type Value } from './database.js';
import type { Tables } from './tables.js';
import { valueList } from './value-lists.js';

const ROWS_AT_ONCE = 500;

/** Access that is refused but not ended, as many lost theirs at once. */
export interface HeldLoss {
  sub: string;
  /** The app whose role was lost. Empty: the person has vanished. */
  clientId: string;
  domain: string;
  username: string;
  since: number;
  /** `confirmed`: an admin has said that it is meant. `planned`: they said so beforehand, by saving a plan. */
  state: Tables['held_losses']['state'];
}

/** The losses of one domain and app that wait for their time or for an admin. */
export interface Alarm {
  domain: string;
  clientId: string;
  people: number;
  since: number;
  latest: number;
}

const COLUMNS = 'sub, client_id as "clientId", domain, username, since, state';

export class HeldLosses {
  constructor(private readonly database: Database) {}

  find(sub: string, clientId: string): Promise<HeldLoss | undefined> {
    const text = `select ${COLUMNS} from held_losses where sub = ? and client_id = ?`;
    return this.database.read((sql) => sql.get<HeldLoss>(text, sub, clientId));
  }

  inDomain(domain: string): Promise<HeldLoss[]> {
    const text = `select ${COLUMNS} from held_losses where domain = ?`;
    return this.database.read((sql) => sql.all<HeldLoss>(text, domain));
  }

  /** For a page of people. */
  among(subs: readonly string[]): Promise<HeldLoss[]> {
    const [list, values] = valueList(subs);
    const text = `select ${COLUMNS} from held_losses where sub in (${list})`;
    return this.database.read((sql) => sql.all<HeldLoss>(text, ...values));
  }

  subsOf(domain: string, clientId: string): Promise<string[]> {
    return this.subsWhere('domain = ? and client_id = ?', domain, clientId);
  }

  /** People with a loss that is confirmed, or was held or planned no later than these times. */
  due(domain: string, before: { held: number; planned: number }, limit: number): Promise<string[]> {
    const where = `domain = ? and (state = 'confirmed' or state = 'held' and since <= ? or state = 'planned' and since < ?)
      limit ?`;
    return this.subsWhere(where, domain, before.held, before.planned, limit);
  }

  async domains(): Promise<string[]> {
    const rows = await this.database.read((sql) =>
      sql.all<{ domain: string }>('select distinct domain from held_losses'),
    );
    return rows.map(({ domain }) => domain);
  }

  alarms(): Promise<Alarm[]> {
    const text = `select domain, client_id as "clientId", count(*) as people, min(since) as since, max(since) as latest
      from held_losses where state = 'held' group by domain, client_id order by domain, client_id`;
    return this.database.read((sql) => sql.all<Alarm>(text));
  }

  /** By domain, those who are in any alarm. */
  async countPeople(): Promise<Map<string, number>> {
    const text = "select domain, count(distinct sub) as people from held_losses where state = 'held' group by domain";
    const rows = await this.database.read((sql) => sql.all<{ domain: string; people: number }>(text));
    return new Map(rows.map(({ domain, people }) => [domain, people]));
  }

  async namesIn({ domain, clientId }: Alarm, limit: number): Promise<string[]> {
    const text = `select username from held_losses where domain = ? and client_id = ? and state = 'held'
      order by username limit ?`;
    const rows = await this.database.read((sql) => sql.all<{ username: string }>(text, domain, clientId, limit));
    return rows.map(({ username }) => username);
  }

  /** A loss that is there already keeps its time, unless a plan takes it over. Resolves to how many were written. */
  add(losses: readonly HeldLoss[]): Promise<number> {
    const onConflict = `on conflict (sub, client_id) do update set state = excluded.state, since = excluded.since
      where excluded.state = 'planned'`;
    return this.inSteps(losses, (sql, { clientId, ...loss }) =>
      insert(sql, 'held_losses', { ...loss, client_id: clientId }, onConflict),
    );
  }

  /** Only as they were read, so that a plan saved meanwhile stays. */
  remove(losses: readonly HeldLoss[]): Promise<number> {
    return this.inSteps(losses, (sql, { sub, clientId, since }) =>
      sql.run('delete from held_losses where sub = ? and client_id = ? and since = ?', sub, clientId, since),
    );
  }

  /** Confirms what the alarm counted, and nothing that was held later. Resolves to how many that is. */
  confirm({ domain, clientId, latest }: Pick<Alarm, 'domain' | 'clientId' | 'latest'>): Promise<number> {
    const text = `update held_losses set state = 'confirmed'
      where domain = ? and client_id = ? and state = 'held' and since <= ?`;
    return this.database.write('held-losses', (sql) => sql.run(text, domain, clientId, latest));
  }

  private async subsWhere(where: string, ...values: Value[]): Promise<string[]> {
    const text = `select sub from held_losses where ${where}`;
    return (await this.database.read((sql) => sql.all<{ sub: string }>(text, ...values))).map(({ sub }) => sub);
  }

  private async inSteps(
    losses: readonly HeldLoss[],
    change: (sql: Sql, loss: HeldLoss) => Promise<number>,
  ): Promise<number> {
    let changed = 0;
    for (let start = 0; start < losses.length; start += ROWS_AT_ONCE) {
      changed += await this.database.write('held-losses', async (sql) => {
        // Together, so that they share a round trip.
        const rows = await Promise.all(losses.slice(start, start + ROWS_AT_ONCE).map((loss) => change(sql, loss)));
        return rows.reduce((sum, each) => sum + each, 0);
      });
    }
    return changed;
  }
}

import type { DomainConfig } from '../config/config.js';
import { ActiveDirectory } from './ad/active-directory.js';
import { AddressBook, onlyOne } from './addresses.js';
import { type AllowlistStore, transientAllowlists } from './controller-allowlist.js';
import type { Directory, DirectoryContext, Domains, Located, Warn } from './directory.js';
import { FileDirectory } from './file/file-directory.js';
import { LdapDirectory } from './ldap/ldap-directory.js';
import { canonicalName, parseTypedName } from './names.js';
import { NetbiosNames } from './netbios-names.js';
import { Trusts } from './trusts/trusts.js';

export interface DomainsOptions {
  /** The attributes that `claims` asks for. */
  attributes: readonly string[];
  warn: Warn;
  /** Absent: the controllers are known only for as long as these domains are open. */
  controllers?: AllowlistStore;
  /** Whether some group is mapped by SID. Only then does a read wait to learn which domain has which. */
  mapsSids?: boolean;
}

function openDirectory(
  config: DomainConfig,
  context: Required<DirectoryContext>,
  trusts: Trusts | undefined,
): Directory {
  if (config.kind === 'file') return context.share('file', () => new FileDirectory(config, context));
  if (config.kind === 'active-directory') return new ActiveDirectory(config, context, trusts);
  return new LdapDirectory(config, context);
}

/** Touches no network until it is used, so Gatehouse starts while a directory is down. */
export function openDomains(configs: readonly DomainConfig[], options: DomainsOptions): Domains {
  const parts = new Map<string, unknown>();
  let ofAdmins: Domains | undefined;
  const open = (): Domains => ({ ...openSharing(parts, configs, options), forAdmins: () => (ofAdmins ??= open()) });
  return open();
}

function openSharing(
  parts: Map<string, unknown>,
  configs: readonly DomainConfig[],
  options: DomainsOptions,
): Omit<Domains, 'forAdmins'> {
  const get = (name: string): Directory | undefined => all.find((directory) => directory.name === canonicalName(name));
  const netbiosNames = new NetbiosNames(configs, get);
  const controllers = options.controllers ?? transientAllowlists();
  const mayHaveTrusts = configs.filter(({ kind }) => kind === 'active-directory').length > 1;
  const trusts = mayHaveTrusts ? new Trusts(options.mapsSids ?? false) : undefined;
  const all: Directory[] = configs.map((config) =>
    openDirectory(
      config,
      {
        ...options,
        controllers,
        claimNetbiosName: (name) => netbiosNames.claim(config.name, name),
        share<Part>(name: string, make: () => Part): Part {
          const key = `${config.name} ${name}`;
          if (!parts.has(key)) parts.set(key, make());
          return parts.get(key) as Part;
        },
      },
      trusts,
    ),
  );
  const addresses = new AddressBook(all);

  async function byLabel(label: string): Promise<Directory | undefined> {
    return get(label) ?? netbiosNames.find(label);
  }

  async function locate(typed: string): Promise<Located> {
    const parsed = parseTypedName(typed);
    if (!parsed) return { kind: 'unknown' };
    if (parsed.kind === 'address') return addresses.locate(parsed.address);

    const directory = parsed.kind === 'bare' ? all[0] : await byLabel(parsed.label);
    if (!directory) return { kind: 'unknown' };
    const accounts = await directory.findByAccountName(parsed.name);
    return onlyOne(accounts.map((account) => ({ directory, account })));
  }

  async function close(): Promise<void> {
    await Promise.all(all.map((directory) => directory.close()));
  }

  return { all, get, byLabel, locate, close };
}

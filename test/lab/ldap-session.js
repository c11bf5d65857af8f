// What the Samba and OpenLDAP admins share: one bound LDAPS connection, and the plain operations on it.
//   const session = ldapSession({ url, caFile, admin: { username, password } });
// Wherever an entry is named, a DN or anything with a `dn` will do.
import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import tls from 'node:tls';
import { Attribute, Change, Client, InvalidCredentialsError } from 'ldapts';

export const dnOf = (entry) => entry.dn ?? entry;
export const uniqueName = (prefix) => `${prefix}${randomBytes(5).toString('hex')}`;
export const newPassword = () => `Pw-${randomBytes(8).toString('hex')}-9Z`;
export const escapeRdn = (value) => value.replace(/[\\,+"<>;]|^[ #]| $/g, '\\$&').replaceAll('=', '\\3D');

export function splitDn(dn) {
  const [, rdn, parent] = /^((?:\\.|[^\\,])+),(.*)$/s.exec(dn);
  return { rdn, parent };
}

function attribute(type, value) {
  const values = [value ?? []].flat().map((one) => (Buffer.isBuffer(one) ? one : String(one)));
  return new Attribute({ type, values });
}

export function ldapSession({ url, caFile, admin }) {
  let current;

  async function connect(username, password) {
    const client = new Client({
      url,
      timeout: 100_000,
      connectTimeout: 30_000,
      tlsOptions: { ca: readFileSync(caFile) },
      // An idle connection must not keep the process alive; a pending call does, by its timeout.
      createSecureConnection: (...args) => tls.connect(...args).unref(),
    });
    try {
      await client.bind(username, password);
      return client;
    } catch (error) {
      await client.unbind();
      throw error;
    }
  }

  /** The admin's ldapts client. Left to itself, one that lost its connection would come back anonymous. */
  function client() {
    const fresh = () => connect(admin.username, admin.password);
    current = current ? current.then((open) => (open.isConnected ? open : fresh()), fresh) : fresh();
    return current;
  }

  return {
    client,

    async add(dn, attributes) {
      const given = Object.entries(attributes).map(([type, value]) => attribute(type, value));
      await (await client()).add(
        dn,
        given.filter(({ values }) => values.length > 0),
      );
    },

    /** Replaces attributes, unless `operation` is `add` or `delete`. `null` or `[]` removes one. */
    async modify(entry, attributes, operation = 'replace') {
      const changes = Object.entries(attributes).map(
        ([type, value]) => new Change({ operation, modification: attribute(type, value) }),
      );
      await (await client()).modify(dnOf(entry), changes);
    },

    /** The entry as ldapts gives it: one value is a scalar, and none is `[]`. */
    async read(entry, attributes = ['*'], controls = []) {
      const explicitBufferAttributes = ['objectGUID', 'objectSid', 'tokenGroups'];
      const options = { scope: 'base', attributes, explicitBufferAttributes };
      return (await (await client()).search(dnOf(entry), options, controls)).searchEntries[0];
    },

    /** Also updates `entry.dn`, so that the object goes on naming the entry. */
    async changeDn(entry, dn) {
      await (await client()).modifyDN(dnOf(entry), dn);
      if (entry.dn) entry.dn = dn;
      return dn;
    },

    async remove(entry) {
      await (await client()).del(dnOf(entry));
    },

    /** One real bind, on a connection of its own. A wrong password counts towards a lockout. */
    async canBind(entry, password) {
      try {
        await (await connect(dnOf(entry), password)).unbind();
        return true;
      } catch (error) {
        if (error instanceof InvalidCredentialsError) return false;
        throw error;
      }
    },

    async close() {
      const open = await current?.catch(() => undefined);
      current = undefined;
      await open?.unbind();
    },
  };
}

/** The operations that are the same in every directory, given its own `isLocked`. */
export function commonOperations(session, { baseDn, isLocked }) {
  const { changeDn, ...operations } = session;
  return {
    ...operations,
    isLocked,

    async addOu(options = {}) {
      const { name = uniqueName('ou'), ou = baseDn } = typeof options === 'string' ? { name: options } : options;
      const dn = `OU=${escapeRdn(name)},${dnOf(ou)}`;
      await session.add(dn, { objectClass: 'organizationalUnit', ou: name });
      return { name, dn };
    },

    move: (entry, ou) => changeDn(entry, `${splitDn(dnOf(entry)).rdn},${dnOf(ou)}`),

    async lock(user) {
      for (let attempt = 0; attempt < 50; attempt++) {
        await session.canBind(user, newPassword());
        if (await isLocked(user)) return;
      }
      throw new Error(`${dnOf(user)} does not lock`);
    },
  };
}

import type { FullIdentity } from './directory.js';

/** For each controller, by its `invocationId`, one of its own USNs. The USNs of two controllers are never compared. */
export type Cursors = Readonly<Record<string, number>>;

/** How often an attribute was written, and when last. All controllers let the higher one win. */
export type Version = readonly [writes: number, at: number];

/** Those of `name`, `userAccountControl`, `accountExpires` and `pwdLastSet`. One that can't be read is absent. */
export type AccountVersions = Partial<Record<'present' | 'disabled' | 'expired' | 'password', Version>>;

export interface ReplicaQuery {
  /** The URL of the controller to ask. Absent: whichever serves. */
  controller?: string;
  /** Absent: nothing is known of this person. */
  earlier?: {
    wasPresent: boolean;
    groupIds: readonly string[];
    replicas: readonly string[];
    /** The answer's `restsOn.groups` is added to this, and may leave out what this covers. */
    groupsRestOn?: Cursors;
  };
  /** Date every group, and not just those that differ from `earlier`. */
  allGroups: boolean;
}

/** What one controller says of a person, with what it takes to tell whether another's answer is older. */
export interface ReplicaAnswer {
  controller: string;
  /** Undefined: deleted, hidden, or outside `users.base` or `users.filter`. */
  identity: FullIdentity | undefined;
  /** Also for an entry outside `users.base` or `users.filter`. Undefined: there is no entry to see. */
  disabled: boolean | undefined;
  versions: AccountVersions;
  /** The changes that this controller had before it answered. */
  reached: Cursors;
  /** The changes that another controller must have, to know all that this one does about each. */
  restsOn: Record<'present' | 'groups' | 'attributes', Cursors>;
}

export function mergeCursors(...all: readonly Cursors[]): Cursors {
  const merged: Record<string, number> = {};
  for (const [replica, usn] of all.flatMap((cursors) => Object.entries(cursors))) {
    merged[replica] = Math.max(merged[replica] ?? 0, usn);
  }
  return merged;
}

export function hasReached(reached: Cursors, wanted: Cursors): boolean {
  return Object.entries(wanted).every(([replica, usn]) => (reached[replica] ?? 0) >= usn);
}

/** Above 0 if the first is newer. 0 also where one is unknown. */
export function compareVersions(first: Version | undefined, second: Version | undefined): number {
  return first && second ? first[0] - second[0] || first[1] - second[1] : 0;
}

/** Whose status may differ from what it was when the feed was last asked. */
export interface Changes {
  /** They need not all be people, nor of this domain. */
  subs: readonly string[];
  /** The feed can't tell who is concerned. */
  isEveryone: boolean;
  /** Something happened that can't be seen, as a deletion can't. Only a roll call shows whom it hit. */
  needsRollCall: boolean;
  /** Among that is a change to a unit, which may have taken many out of sight at once. */
  hasChangedUnit: boolean;
}

export const EVERYONE: Changes = { subs: [], isEveryone: true, needsRollCall: false, hasChangedUnit: false };

/** Follows the changes of one domain. It lives in one process, and its first answer is "everyone". */
export interface ChangeFeed {
  /** One call at a time. After a failure, the next call has the changes. */
  next(): Promise<Changes>;
  /** Which of these people are gone or out of scope. Those who have lost a group in that way are in the next changes. */
  rollCall(subs: readonly string[]): Promise<string[]>;
}

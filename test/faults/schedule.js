// Deals the faults from shuffled decks, and lets those overlap that break different parts.
// The seed decides their order, targets and lengths. Which request each one meets is up to the machine.
import { times } from '../support/operations.js';
import { PROMISES } from './ledger.js';
import { seeded } from './seed.js';

/** With those that wait for their part. */
const AT_ONCE = 6;
const MOST_VIOLATIONS = 20;

/** The first two decks have each kind once, so that whoever loses access also gets it back. The others go by weight. */
export const PLAIN_DECKS = 2;

function deal(kinds, count, seed) {
  const weighted = Object.entries(kinds).flatMap(([kind, { weight }]) => Array(weight).fill(kind));
  const dealt = [];
  for (let deck = 0; dealt.length < count; deck++) {
    const shuffled = seeded(seed, `deck ${deck}`).shuffle(deck < PLAIN_DECKS ? Object.keys(kinds) : weighted);
    for (const [place, kind] of shuffled.entries()) dealt.push({ kind, index: dealt.length, opensDeck: place === 0 });
  }
  return dealt.slice(0, count);
}

/** Gives `exclusively(parts, steps)`. All of a caller's parts are queued for at once, so none can deadlock. */
export function createLocks() {
  const last = new Map();
  return (parts, steps) => {
    const done = Promise.allSettled(parts.map((part) => last.get(part))).then(steps);
    for (const part of parts) last.set(part, done);
    return done;
  };
}

/** `markRounds` gives a function that waits until each user has ended a round since. No deck goes by without one. */
export async function injectFaults({ lab, ledger, seed, exclusively }, kinds, count, markRounds) {
  const waiting = deal(kinds, count, seed);
  let [deckMayBegin, eachHasWorked] = [];

  async function inject({ kind, index, opensDeck }) {
    if (opensDeck) [deckMayBegin, eachHasWorked] = [eachHasWorked?.(), markRounds(1)];
    await deckMayBegin;
    const dice = seeded(seed, `fault ${index}`);
    const { parts, strike } = kinds[kind].plan(lab, dice);
    await exclusively(parts, async () => {
      // Most strike a system that serves again, and some strike at once, while it recovers.
      const issued = ledger.issued + dice.pick([0, 2, 4, 8]);
      await ledger.until(PROMISES.served, 'service resumes', () => ledger.issued >= issued);
      await ledger.whileFault(kind, strike);
    }).catch((error) => {
      // The lab may be left broken.
      waiting.length = 0;
      throw error;
    });
  }

  await times(AT_ONCE, async () => {
    while (waiting.length > 0 && ledger.violations.length < MOST_VIOLATIONS) {
      await ledger.guard(() => inject(waiting.shift()));
    }
  });
}

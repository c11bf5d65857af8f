/** The candidate that `typed` is most likely a slip for, if any is close. */
export function nearestName(typed: string, candidates: readonly string[]): string | undefined {
  const word = fold(typed);
  if (word.length > 200) return undefined;
  const limit = word.length < 5 ? 1 : Math.max(2, Math.floor(word.length / 5));
  return candidates
    .filter((candidate) => Math.abs(fold(candidate).length - word.length) <= limit)
    .map((candidate) => ({ candidate, slips: distance(word, fold(candidate)) }))
    .filter(({ slips }) => slips <= limit)
    .sort((a, b) => a.slips - b.slips)[0]?.candidate;
}

function fold(name: string): string {
  return name.toLowerCase().replace(/[\s_-]/g, '');
}

/** Edits from one word to the other, where swapping two neighbours is one edit. */
function distance(from: string, to: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number): number => rows[i]?.[j] ?? Number.POSITIVE_INFINITY;
  for (let i = 0; i <= from.length; i++) {
    const row = [i];
    rows.push(row);
    for (let j = 1; j <= to.length; j++) {
      const change = at(i - 1, j - 1) + (from[i - 1] === to[j - 1] ? 0 : 1);
      const swap = from[i - 1] === to[j - 2] && from[i - 2] === to[j - 1] ? at(i - 2, j - 2) + 1 : change;
      row.push(Math.min(change, swap, at(i - 1, j) + 1, at(i, j - 1) + 1));
    }
  }
  return at(from.length, to.length);
}

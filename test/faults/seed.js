// Draws that depend on the seed and the name alone, so that one part's timing changes nothing for another.
//   const { between, pick, shuffle } = seeded(seed, 'fault 17');
import { createHash } from 'node:crypto';

export function seeded(seed, name) {
  let draws = 0;
  const random = () => createHash('sha256').update(`${seed} ${name} ${draws++}`).digest().readUInt32BE() / 2 ** 32;
  const between = (least, most) => least + Math.floor(random() * (most - least + 1));
  return {
    between,
    pick: (list) => list[between(0, list.length - 1)],
    shuffle: (list) =>
      list
        .map((item) => [random(), item])
        .sort(([a], [b]) => a - b)
        .map(([, item]) => item),
  };
}

const UNITS = [
  ['d', 86_400],
  ['h', 3_600],
  ['m', 60],
  ['s', 1],
] as const;

/** The seconds in `90s`, `10m`, `8h` or `30d`; undefined for anything else. */
export function parseDuration(text: string): number | undefined {
  const match = /^(\d{1,10}) ?([smhd])$/.exec(text);
  const unit = UNITS.find(([letter]) => letter === match?.[2]);
  return match && unit ? Number(match[1]) * unit[1] : undefined;
}

/** Seconds as the config would spell them, in the largest unit that loses nothing. */
export function formatDuration(seconds: number): string {
  const whole = Math.round(seconds);
  const [letter, size] = UNITS.find(([, size]) => whole !== 0 && whole % size === 0) ?? ['s', 1];
  return `${whole / size}${letter}`;
}

/** A server may take an empty password as an anonymous bind, and may stop reading one at a NUL. */
export function isSendable(password: string): boolean {
  return password !== '' && !password.includes('\0');
}

export const UNSENDABLE_EXPLANATION = 'The new password must not be empty or contain a NUL character.';

export const FORBIDDEN_EXPLANATION = 'You are not allowed to change this password here. Ask your administrator.';

/** Rounded up to the largest fitting unit: `3 hours`. */
export function spanInWords(seconds: number): string {
  const [unit, length] = seconds > 172_800 ? ['day', 86_400] : seconds > 7200 ? ['hour', 3600] : ['minute', 60];
  const count = Math.ceil(seconds / length);
  return `${count} ${unit}${count === 1 ? '' : 's'}`;
}

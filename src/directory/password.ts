/** A server may take an empty password as an anonymous bind, and may stop reading one at a NUL. */
export function isSendable(password: string): boolean {
  return password !== '' && !password.includes('\0');
}

export const UNSENDABLE_EXPLANATION = 'The new password must not be empty or contain a NUL character.';

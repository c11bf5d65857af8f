import { userInfo } from 'node:os';

/** Who runs the command, for the audit trail. */
export function operator(): string {
  try {
    return `command line (${process.env.SUDO_USER ?? userInfo().username})`;
  } catch {
    // A container's user may have no name.
    return 'command line';
  }
}

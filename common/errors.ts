/** Bad input, or a machine that cannot do what was asked. Its message names the place, the cause and the remedy. */
export class InputError extends Error {
  override name = 'InputError';
}

/** What is wrong, and what to do about it. Each is a clause: no capital, and no full stop. */
export interface Explanation {
  cause: string;
  remedy?: string | undefined;
}

/** The one place where a cause and its remedy become a message. */
export const explain = ({ cause, remedy }: Explanation): string =>
  remedy === undefined ? cause : `${cause}; ${remedy}`;

export function messageOf(error: unknown): string {
  return typeof error === 'object' && error !== null && 'message' in error
    ? String(error.message)
    : String(error);
}

/** The code of a system error, such as ENOENT. */
export function codeOf(error: unknown): string | undefined {
  if (typeof error !== 'object' || error === null || !('code' in error)) return undefined;
  return typeof error.code === 'string' ? error.code : undefined;
}

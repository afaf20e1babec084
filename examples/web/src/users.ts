/** The users' ids: the `sub` of their tokens, and what `auth.user_id()` returns. */
export const users = ['alice', 'bob'] as const;

export type User = (typeof users)[number];

export function nameOf(user: string): string {
  return user.charAt(0).toUpperCase() + user.slice(1);
}

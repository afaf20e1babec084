// Stands for your identity provider's library. Who is signed in is stored, because it must be known offline.

import { networkOf } from './network.ts';
import { type User, users } from './users.ts';

const tokenKey = (user: User) => `token:${user}`;

/** Returns this tab's user. Each tab has its own, so that one browser can show both. */
export function currentUser(): User | undefined {
  return users.find((user) => user === sessionStorage.getItem('user') && localStorage.getItem(tokenKey(user)));
}

/** Needs the network, unless the user is still signed in from another tab or an earlier visit. */
export async function signIn(user: User): Promise<void> {
  if (!localStorage.getItem(tokenKey(user))) localStorage.setItem(tokenKey(user), await requestToken(user));
  sessionStorage.setItem('user', user);
}

export function signOut(user: User): void {
  localStorage.removeItem(tokenKey(user));
  sessionStorage.removeItem('user');
}

/** Returns a new token, or the last one if the provider cannot be reached. */
export async function getToken(user: User): Promise<string | null> {
  try {
    const token = await requestToken(user);
    // The user may have signed out meanwhile, and must stay so.
    if (localStorage.getItem(tokenKey(user))) localStorage.setItem(tokenKey(user), token);
    return token;
  } catch (error) {
    // The client takes a throw to mean `needs-auth`. With the last token it tries the gateway, and reports `offline`.
    if (error instanceof TypeError) return localStorage.getItem(tokenKey(user));
    throw error;
  }
}

/** Fails with a TypeError if there is no network. */
async function requestToken(user: User): Promise<string> {
  const response = await networkOf(user).fetch('/token', { method: 'POST', body: new URLSearchParams({ user }) });
  if (!response.ok) throw new Error(`the identity provider has answered with the status ${response.status}`);
  return response.text();
}

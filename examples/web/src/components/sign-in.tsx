import { useState } from 'react';
import { signIn } from '../auth.ts';
import { nameOf, type User, users } from '../users.ts';

export function SignIn({ onSignedIn }: { onSignedIn: (user: User) => void }) {
  const [error, setError] = useState<Error>();
  return (
    <main className="card sign-in">
      <h1>Shopping lists</h1>
      <p className="hint">Open this page in two tabs, and be someone else in each.</p>
      {users.map((user) => (
        <button
          key={user}
          type="button"
          className={`primary ${user}`}
          onClick={() => signIn(user).then(() => onSignedIn(user), setError)}
        >
          Sign in as {nameOf(user)}
        </button>
      ))}
      {error && <p role="alert">You could not be signed in. Check the network. ({error.message})</p>}
    </main>
  );
}

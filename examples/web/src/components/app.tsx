import type { Database } from '@syncgate/client/browser';
import { DatabaseProvider } from '@syncgate/client/react';
import { useCallback, useEffect, useState } from 'react';
import { currentUser, signOut } from '../auth.ts';
import { openDatabase } from '../database.ts';
import { networkOf } from '../network.ts';
import { chooseList } from '../open-list.ts';
import { nameOf, type User } from '../users.ts';
import { Conflicts } from './conflicts.tsx';
import { Failures } from './failures.tsx';
import { Header } from './header.tsx';
import { Lists } from './lists.tsx';
import { Notice } from './notice.tsx';
import { Rejections } from './rejections.tsx';
import { SignIn } from './sign-in.tsx';

export function App() {
  const [user, setUser] = useState(currentUser);
  const leave = useCallback((user: User) => {
    signOut(user);
    chooseList(user, null);
    // The sign-in screen has no switch to turn the network back on with.
    networkOf(user).setOnline(true);
    setUser(undefined);
  }, []);
  return user ? <SignedIn key={user} user={user} onErased={leave} /> : <SignIn onSignedIn={setUser} />;
}

/** Keeps the user's file open for as long as it is shown. */
function SignedIn({ user, onErased }: { user: User; onErased: (user: User) => void }) {
  const [db, setDatabase] = useState<Database>();
  const [error, setError] = useState<Error>();

  useEffect(() => {
    let isShown = true;
    const opening = openDatabase(user);
    opening.then((opened) => isShown && setDatabase(opened), setError);
    return () => {
      isShown = false;
      opening.then((opened) => opened.close()).catch(console.warn);
    };
  }, [user]);

  // Signing out in another tab erases the file, which closes it here.
  useEffect(() => db?.onStatus(({ error }) => error?.code === 'closed' && onErased(user)), [db, user, onErased]);

  if (error) {
    return (
      <Notice title="Your lists could not be opened" action="Reload" onAction={() => location.reload()}>
        {error.message}
      </Notice>
    );
  }
  if (!db) return <p className="hint">Opening your lists…</p>;
  return (
    <DatabaseProvider db={db}>
      <title>{`${nameOf(user)}’s lists`}</title>
      <div className={`screen ${user}`}>
        <Header user={user} onErased={() => onErased(user)} />
        <main className="screen">
          <Failures />
          <Rejections />
          <Conflicts />
          <Lists user={user} />
        </main>
      </div>
    </DatabaseProvider>
  );
}

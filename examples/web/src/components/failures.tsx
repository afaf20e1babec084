import { useEffect, useState } from 'react';
import { Notice } from './notice.tsx';

/** Shows any call that has failed locally, as a write does on a full disk, so that each button need not. */
export function Failures() {
  const [message, setMessage] = useState<string>();
  useEffect(() => {
    const show = ({ reason }: PromiseRejectionEvent) => setMessage(String(reason?.message ?? reason));
    addEventListener('unhandledrejection', show);
    return () => removeEventListener('unhandledrejection', show);
  }, []);
  if (!message) return null;
  return (
    <Notice title="That did not work" action="Dismiss" onAction={() => setMessage(undefined)}>
      {message}
    </Notice>
  );
}

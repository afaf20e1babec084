export function UnsentMark({ unsent }: { unsent: number }) {
  return unsent ? <span className="unsent">Unsent</span> : null;
}

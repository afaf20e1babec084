import type { ReactNode } from 'react';

interface Props {
  title: string;
  children: ReactNode;
  /** The label of its button, if it has one. */
  action?: string;
  onAction?: () => unknown;
}

/** Something that the user should know of. Screen readers announce it. */
export function Notice({ title, children, action, onAction }: Props) {
  return (
    <div role="alert" className="notice">
      <div className="grow">
        <strong>{title}</strong>
        <div>{children}</div>
      </div>
      {action && (
        <button type="button" onClick={onAction}>
          {action}
        </button>
      )}
    </div>
  );
}

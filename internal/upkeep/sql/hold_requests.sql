-- Waits for a reconcile and for the running requests, and keeps out new ones, so that no ledger changes until the commit.
-- Plain SQL is not held up, and so this may wait longer than other upkeep.
SET LOCAL lock_timeout = '1s';
SELECT FROM syncgate.cluster FOR UPDATE;
LOCK syncgate.devices

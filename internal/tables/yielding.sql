-- Starts a transaction that may take as long as it needs, but gives way rather than wait for a lock.
-- transaction_timeout exists from PostgreSQL 17 on.
SET LOCAL lock_timeout = '200ms';
SET LOCAL statement_timeout = 0;
SET LOCAL jit = off;
SELECT pg_catalog.set_config('transaction_timeout', '0', true) WHERE pg_catalog.current_setting('transaction_timeout', true) IS NOT NULL

-- Brings the clocks up to date after a schema change. No request can be served until it ends, so no timeout may cut it short.
-- transaction_timeout exists from PostgreSQL 17 on.
SET LOCAL statement_timeout = 0;
SET LOCAL lock_timeout = '30s';
SELECT pg_catalog.set_config('transaction_timeout', '0', true) WHERE pg_catalog.current_setting('transaction_timeout', true) IS NOT NULL;
SELECT syncgate.reconcile()

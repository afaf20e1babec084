-- Whether the catalogue's fingerprint is still $4. With $5 it divides by zero if not, which fails the transaction.
SELECT 1 / (is_current OR NOT $5)::pg_catalog.int4, is_current
FROM (SELECT syncgate.fingerprint($1, $2, $3) = $4 OFFSET 0) AS checked (is_current)

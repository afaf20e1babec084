-- At most $8 changes from the given source, in order, that come after the position $1 to $5 and are up to version $6.
-- Those whose site id starts with $7 are the device's own, and are left out unless $9 is true.
SELECT db_version, seq, tbl, col_name, pk, col_value, col_version, cl
FROM {{.}} AS c
WHERE (db_version, seq, tbl COLLATE "C", col_name COLLATE "C", pk) > ($1::int8, $2::int8, $3, $4, $5) AND db_version <= $6
  AND ($9 OR (substring(site_id FOR length($7::bytea)) = $7) IS NOT TRUE)
ORDER BY db_version, seq, tbl COLLATE "C", col_name COLLATE "C", pk
LIMIT $8

-- The clocks of all the rows that the role can see. It starts from the table, so that the policy's index, or that of a
-- subset's filter, narrows it down. Only one half of the union runs.
WITH visible AS MATERIALIZED (
  -- A clock takes about 100 bytes, so one pass over them all then reads at most six for each of these rows.
  SELECT keys, pg_catalog.pg_relation_size('syncgate.clocks') <= 600::pg_catalog.int8 * pg_catalog.cardinality(keys) AS is_large_share
  FROM (
    SELECT ARRAY(
      SELECT {{.KeyText}}
      FROM {{.Table}} AS t
{{- with .Filter}}
      WHERE {{.}}{{end}})
    OFFSET 0
  ) AS listed (keys)
)
-- The IN stays a hash table, as in lock_rows_by_scan.
SELECT {{template "clock_fields"}}{{if .WithKeys}}, clock.key, clock.key_spelling{{end}}
FROM syncgate.gateway_clocks AS clock
WHERE (SELECT is_large_share FROM visible) AND (clock.table_id = {{.ID}} AND clock.key IN (SELECT unnest(keys) FROM visible)) IS TRUE
UNION ALL (
  -- One search of the index for all keys is quicker than one for each. ORDER BY rules out a bitmap scan, which would compare
  -- each clock with every key once it ran out of memory.
  SELECT {{template "clock_fields"}}{{if .WithKeys}}, clock.key, clock.key_spelling{{end}}
  FROM syncgate.gateway_clocks AS clock
  WHERE (SELECT NOT is_large_share FROM visible) AND syncgate.index_key(clock.table_id, clock.key) = ANY (ARRAY(
    SELECT syncgate.index_key({{.ID}}, key) FROM (SELECT unnest(keys) FROM visible) AS each (key)))
  ORDER BY syncgate.index_key(clock.table_id, clock.key)
)

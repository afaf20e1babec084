-- A subquery for the clock whose key is named.key.
(
    SELECT * FROM syncgate.gateway_clocks AS c
    WHERE syncgate.index_key(c.key) = syncgate.index_key(named.key) AND c.table_id = {{.ID}}
    LIMIT 1
  )

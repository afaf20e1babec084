-- A subquery for the clock whose key is named.key.
(
    SELECT * FROM syncgate.gateway_clocks AS c
    WHERE syncgate.index_key(c.table_id, c.key) = syncgate.index_key({{.ID}}, named.key)
    LIMIT 1
  )

-- The ids of the visible children of the parents with the ids $1.
-- A device may have dropped rows whose parent it lacked, so a parent that arrives brings its children again.
-- Unless the foreign key refers to the primary key, the parents must be visible too.
WITH {{template "given_clocks"}}{{with .Parents}}, {{template "find" .}}{{end}}, {{template "find" .Children}}
SELECT clock.id
FROM children
CROSS JOIN LATERAL (
  SELECT * FROM syncgate.gateway_clocks AS c
  WHERE syncgate.index_key(c.table_id, c.key) = syncgate.index_key({{.Children.TableID}}, children.child_key)
  LIMIT 1
) AS clock

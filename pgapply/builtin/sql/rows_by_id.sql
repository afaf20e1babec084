-- The rows with the ids $1, in that order, until they fill the $2 bytes left of a page. $3 is the device's id.
-- Sizes are known without reading long values, so only the rows that fit are converted and sent.
-- PostgreSQL nests a sum one level for each term. Without the brackets, a very wide table would exceed its stack limit.
WITH {{template "given_clocks"}}, {{template "find" .Find}}, sized AS (
  SELECT found.*,
    sum(64 + pg_catalog.octet_length(key){{range .Sizes}}
      + (40 + pg_catalog.octet_length(key) + {{.}}){{end}}
    ) OVER (ORDER BY n ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS bytes_before
  FROM found
  ORDER BY n
), clocked AS (
  SELECT * FROM sized WHERE coalesce(bytes_before, 0) < $2::pg_catalog.int8 ORDER BY n
){{range .Parents}}, {{template "find" .}}{{end}}
SELECT clock.asked,
  {{template "row_fields" .}}
FROM {{.LastStep}} AS clock
ORDER BY clock.n

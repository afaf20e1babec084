-- The clocks of the given keys exactly as they are spelled, whichever spelling the table's row has now.
WITH {{template "given_keys" .}}
SELECT found.n, clock.key, clock.key_spelling, clock.id
FROM given AS found
  CROSS JOIN LATERAL (SELECT {{.KeyText}} FROM {{template "key_as_row" .}} OFFSET 0) AS named (key)
  CROSS JOIN LATERAL {{template "clock_of_named_key" .}} AS clock

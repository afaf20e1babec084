-- The clocks of the rows with the ids $1, each with its key. No policy is asked, so this is for the gateway's eyes alone.
WITH {{template "given_clocks"}}
SELECT {{template "clock_fields"}}, clock.key
FROM given AS clock
WHERE clock.id IS NOT NULL

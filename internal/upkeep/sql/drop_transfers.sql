-- Counts the transfers that have expired, and the downloads from $1 or before. Unless $2 is true, it drops them.
WITH old AS (
  SELECT token_digest FROM syncgate.transfers WHERE NOT syncgate.transfer_is_fresh(created_at) OR state = 'download' AND created_at <= $1
), dropped AS (
  DELETE FROM syncgate.transfers WHERE token_digest IN (TABLE old) AND NOT $2)
SELECT count(*) FROM old

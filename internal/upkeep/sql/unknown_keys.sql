-- For each device, how many deletes of keys that the server never had are from $1 or before, and how many are younger.
SELECT device_id, count(*) FILTER (WHERE deleted_at <= $1), count(*) FILTER (WHERE deleted_at > $1)
FROM (
  SELECT device_id, deleted_at FROM syncgate.ghosts
  UNION ALL
  SELECT device_id, created_at FROM syncgate.rejections WHERE reason = 'cancelled') AS deletes
GROUP BY device_id
ORDER BY device_id

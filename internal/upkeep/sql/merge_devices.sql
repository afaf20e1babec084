-- Gives the device $2 all that is kept for the device $1, and their joined ledger $3.
WITH refused AS (
  UPDATE syncgate.rejections SET device_id = $2
  WHERE device_id = $1 AND digest NOT IN (SELECT digest FROM syncgate.rejections WHERE device_id = $2)
), unknown_keys AS (
  INSERT INTO syncgate.ghosts AS g (device_id, table_id, key, length, deleted_at)
  SELECT $2, table_id, key, length, deleted_at FROM syncgate.ghosts WHERE device_id = $1
  ON CONFLICT (device_id, table_id, key) DO UPDATE SET length = greatest(g.length, excluded.length)
), client AS (
  INSERT INTO syncgate.clients SELECT $2, tables, record FROM syncgate.clients WHERE device_id = $1
  ON CONFLICT DO NOTHING
), known_keys AS (
  INSERT INTO syncgate.known_keys SELECT $2, digest FROM syncgate.known_keys WHERE device_id = $1
  ON CONFLICT DO NOTHING)
UPDATE syncgate.devices new
SET ledger = $3,
    -- If it has not yet sent its changes again, it need not.
    acknowledged = coalesce(nullif(new.acknowledged, 0), former.acknowledged),
    unlisted_length = greatest(new.unlisted_length, former.unlisted_length),
    retry_at = least(new.retry_at, former.retry_at),
    all_tried_at = NULL,
    changed_subject = former.changed_subject
FROM syncgate.devices former
WHERE new.id = $2 AND former.id = $1

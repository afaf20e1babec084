-- Forgets the device $1, unless it has been seen within $2 or has waiting rows.
SELECT
FROM (SELECT id FROM syncgate.devices WHERE id = $1 AND seen_at < now() - $2::interval OFFSET 0) AS unseen,
  syncgate.forget_device(unseen.id, false) AS f
WHERE f.forgotten

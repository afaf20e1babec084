-- Drops the device $1's deletes, from $2 or before, of keys that the server never had. Only their highest length stays, or $3.
WITH dropped AS (
  DELETE FROM syncgate.ghosts WHERE device_id = $1 AND deleted_at <= $2 RETURNING length)
UPDATE syncgate.devices SET unlisted_length = greatest(unlisted_length, (SELECT max(length) FROM dropped), $3) WHERE id = $1

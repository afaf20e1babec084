-- Gives the device $1 the subject $2. If it was once forgotten, what is left of that must be found under the new name.
WITH remembered AS (
  INSERT INTO syncgate.forgotten_devices
  SELECT syncgate.device_digest($2, site), f.acknowledged, f.push_cursor, f.unlisted_length, f.newest_row, f.prunes
  FROM syncgate.devices JOIN syncgate.forgotten_devices f ON digest = syncgate.device_digest(subject, site)
  WHERE id = $1
  ON CONFLICT DO NOTHING)
UPDATE syncgate.devices SET subject = $2, quota_key = $2 WHERE id = $1

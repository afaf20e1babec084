-- Drops the deletes by the device $1, from $2 or before, of rows in tables that do not sync.
DELETE FROM syncgate.rejections WHERE device_id = $1 AND reason = 'cancelled' AND created_at <= $2 RETURNING changes

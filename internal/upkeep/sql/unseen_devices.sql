-- The devices that have been away for $1, and whether each has waiting rows.
SELECT id, EXISTS (SELECT FROM syncgate.rejections WHERE device_id = d.id AND will_retry AND reason <> 'cancelled')
FROM syncgate.devices d
WHERE seen_at < now() - $1::interval
ORDER BY id

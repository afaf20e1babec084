-- The ledgers of the devices $1, and whether each has waiting rows that have not all been tried since $2.
SELECT id, xmin::text, subject, seen_at, ledger, retry_at IS NOT NULL AND coalesce(all_tried_at <= $2, true)
FROM syncgate.devices
WHERE id = ANY ($1)

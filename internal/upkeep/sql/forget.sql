-- Forgets the device $1, or all those of the subject $2. The order of the ids is the one in which others lock devices.
SELECT chosen.id, f.subject, f.site, f.refused, f.waiting
FROM (SELECT id FROM syncgate.devices WHERE id = $1 OR subject = $2 ORDER BY id OFFSET 0) AS chosen,
  syncgate.forget_device(chosen.id, true) AS f

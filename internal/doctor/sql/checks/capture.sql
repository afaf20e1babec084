, state AS (
  SELECT s.*, CASE engine
    WHEN 'builtin' THEN problem = 'enabling it has not finished' OR problem LIKE 'its capture triggers %'
    ELSE (SELECT count(*) < 3 FROM pg_trigger WHERE tgrelid = s.oid AND tgname LIKE 'cloudsync\_after\_%' AND tgenabled IN ('O', 'A'))
    END IS TRUE AS uncaptured,
    problem LIKE 'it has taken the name %' IS TRUE AS replaces
  FROM synced s
)
SELECT 'capture' AS check, 'fault' AS severity,
  format('%s does not sync: %s', relation, coalesce(problem, 'its capture triggers are missing or disabled')) AS message,
  CASE engine WHEN 'builtin' THEN 'Enable it again, as the owner. Writes to it wait while its rows are scanned. A gateway restores triggers by itself where it may.'
    ELSE 'Restore the triggers, as the role that enabled the table. The extension has not recorded the writes made without them.' END AS advice,
  CASE engine WHEN 'builtin' THEN format('SELECT syncgate.cloudsync_init(%L);', relation)
    ELSE concat((
      SELECT string_agg(format(E'ALTER TABLE %s ENABLE TRIGGER %I;\n', relation, tgname), '' ORDER BY tgname)
      FROM pg_trigger WHERE tgrelid = s.oid AND tgname LIKE 'cloudsync\_%' AND tgenabled NOT IN ('O', 'A')),
      format('SELECT syncgate.extension_enable(%L);', relation)) END AS sql
FROM state s WHERE uncaptured
UNION ALL
SELECT 'table-replaced', 'fault', format('%s has taken the name of a synced table, so every push and pull fails', relation),
  format('Enable it, and devices follow it in place of the old table. If it is unrelated, run instead: SELECT syncgate.cloudsync_cleanup(%L);', relation),
  format('SELECT syncgate.cloudsync_init(%L);', relation)
FROM state WHERE replaces
UNION ALL
SELECT 'table-unservable', 'warning', format('%s is not served: %s', relation, problem),
  'Change the table so that this no longer holds, or stop syncing it.',
  CASE engine WHEN 'builtin' THEN format('SELECT syncgate.cloudsync_cleanup(%L);', relation) ELSE '' END
FROM state WHERE problem IS NOT NULL AND NOT uncaptured AND NOT replaces

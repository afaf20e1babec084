-- The last rejection, the last conflict, and the rows that are set aside.
-- While the device starts over, those include copies that it will find it does not need.
SELECT
  (SELECT coalesce(max(id), 0) FROM syncgate_rejections),
  (SELECT coalesce(max(id), 0) FROM syncgate_conflicts),
  CASE WHEN (SELECT value FROM syncgate_state WHERE name = 'sweep') THEN 0
    ELSE (SELECT count(*) FROM (SELECT DISTINCT table_name, key FROM syncgate_set_aside)) END

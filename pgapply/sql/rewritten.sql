-- Whether any of the tables in $1, or of their partitions, has been given new storage since this transaction's snapshot.
-- pg_class shows what the snapshot sees, and pg_relation_filenode what is true now.
SELECT EXISTS (
  SELECT
  FROM pg_catalog.pg_class
  WHERE oid = ANY ($1::pg_catalog.oid[] || ARRAY(
      SELECT relid::pg_catalog.oid FROM unnest($1::pg_catalog.oid[]) AS root, pg_catalog.pg_partition_tree(root)))
    AND relfilenode <> pg_catalog.pg_relation_filenode(oid)
)

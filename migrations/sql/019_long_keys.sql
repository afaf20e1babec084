-- A key may be as long as its own table's index allows. The clocks have it as text, which can be longer still: the text of
-- a bytea is twice its size. So their index holds a digest of each long key.

-- Requests and triggers read this table before any other of ours. Taking it first keeps the upgrade from deadlocking with them.
LOCK syncgate.tables;

CREATE FUNCTION syncgate.index_key(p_key text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE
  WHEN pg_catalog.octet_length(p_key) <= 1000 THEN p_key
  -- The padding makes a digest longer than any key that stands for itself. decode is the one immutable way from text to bytes.
  ELSE pg_catalog.rpad(pg_catalog.encode(pg_catalog.sha256(pg_catalog.decode(pg_catalog.replace(p_key, E'\\', E'\\\\'), 'escape')), 'hex'), 1001)
END;
COMMENT ON FUNCTION syncgate.index_key IS 'What the index of the clocks holds for a key. Search it with index_key(key) = index_key(wanted).';

ALTER TABLE syncgate.clocks DROP CONSTRAINT clocks_pkey, REPLICA IDENTITY USING INDEX clocks_id_key;
CREATE UNIQUE INDEX clocks_key ON syncgate.clocks (syncgate.index_key(key), table_id);
-- The planner passes sampled values to the operators of a caller's query, which could leak keys. So none are sampled.
ALTER INDEX syncgate.clocks_key ALTER 1 SET STATISTICS 0;

CREATE FUNCTION syncgate.tick_statement(p_source text, p_hashes text) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN '
  INSERT INTO syncgate.clocks AS c (table_id, generation, writer, stamp, born, key, length, cells, policy_hashes)
  SELECT $1, $2, $3, $4, $4, key, step, writes, ' || p_hashes || ' FROM (' || p_source || ') AS source (key, step, writes)
  ON CONFLICT (syncgate.index_key(key), table_id) DO UPDATE SET
    length = c.length + excluded.length,
    stamp = excluded.stamp,
    born = CASE WHEN excluded.length = 0 THEN c.born ELSE excluded.born END,
    writer = CASE WHEN excluded.length = 0 THEN c.writer ELSE excluded.writer END,
    generation = CASE WHEN excluded.length = 0 THEN c.generation ELSE excluded.generation END,
    cells = CASE WHEN excluded.length = 0 THEN syncgate.add_writes(c.cells, excluded.cells) END,
    policy_hashes = excluded.policy_hashes,
    deleted_at = CASE WHEN (c.length + excluded.length) % 2 = 0 THEN pg_catalog.now() END';
COMMENT ON FUNCTION syncgate.tick_statement(text, text) IS 'The same as without p_hashes, which is SQL for each clock''s policy_hashes.';

CALL syncgate.restrict_functions('syncgate.tick_statement(text, text)'::regprocedure::regproc);

CREATE OR REPLACE FUNCTION syncgate.tick_statement(p_source text) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN syncgate.tick_statement(p_source, 'NULL');

CREATE FUNCTION syncgate.without_live_clock(p_keys text) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN '
  SELECT r.key, 1, NULL::jsonb
  FROM (' || p_keys || ') AS r (key)
  WHERE NOT EXISTS (
    SELECT FROM syncgate.clocks c
    WHERE syncgate.index_key(c.key) = syncgate.index_key(r.key) AND c.table_id = $1 AND c.length % 2 = 1
    OFFSET 0)';
COMMENT ON FUNCTION syncgate.without_live_clock IS
  'A source for tick_statement: those keys of a query whose clocks do not yet say that their rows exist.';

CREATE OR REPLACE FUNCTION syncgate.backfill_blocks(p_table integer, p_part regclass, p_first bigint, p_count bigint) RETURNS bigint
LANGUAGE sql SET search_path = pg_catalog, pg_temp AS $$
  SELECT syncgate.repair_clocks(p_table, syncgate.without_live_clock(format(
    $sql$SELECT %s FROM %s t WHERE t.tableoid = %s AND t.ctid >= '(%s,0)' AND t.ctid < '(%s,0)'$sql$,
    syncgate.key_expression(relation, 't'), relation, p_part::oid, p_first, p_first + p_count)))
  FROM syncgate.tables WHERE id = p_table
$$;

CALL syncgate.restrict_functions('syncgate.index_key', 'syncgate.without_live_clock');
GRANT EXECUTE ON FUNCTION syncgate.index_key TO PUBLIC;

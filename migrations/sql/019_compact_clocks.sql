-- There is a clock for every synced row, so each byte of one counts. The usual values become NULL, which takes no room, and
-- the index has a digest in place of the key. That also lets a key be as long as its own table's index allows.

-- A trigger that has started would finish with its old code, which needs the old index. So writes must wait before they start.
DO $$
DECLARE
  v_relation regclass;
BEGIN
  FOR v_relation IN SELECT relation FROM syncgate.tables WHERE has_table_privilege(relation, 'UPDATE, DELETE, TRUNCATE') ORDER BY id LOOP
    EXECUTE format('LOCK %s IN SHARE ROW EXCLUSIVE MODE', v_relation);
  END LOOP;
END $$;

-- Requests and triggers read this table before any other of ours. Taking it before those keeps the upgrade from deadlocking on them.
LOCK syncgate.tables;

ALTER TABLE syncgate.clocks
  ALTER length DROP NOT NULL, ALTER born DROP NOT NULL, ALTER writer DROP NOT NULL, ALTER generation DROP NOT NULL;
COMMENT ON COLUMN syncgate.clocks.length IS 'The causal length: odd while the row exists. NULL stands for 1.';
COMMENT ON COLUMN syncgate.clocks.born IS 'The transaction that last changed the length. NULL stands for the same as stamp.';
COMMENT ON COLUMN syncgate.clocks.writer IS 'The device that last changed the length, or 0. NULL stands for 0.';
COMMENT ON COLUMN syncgate.clocks.generation IS 'The table''s generation when the length last changed. NULL stands for 0.';

CREATE OR REPLACE VIEW syncgate.gateway_clocks AS
SELECT id, coalesce(length, 1) AS length, stamp, coalesce(born, stamp) AS born, coalesce(writer, 0) AS writer, table_id,
  coalesce(generation, 0) AS generation, key, key_spelling, cells
FROM syncgate.clocks
WHERE (SELECT syncgate.is_gateway());

CREATE FUNCTION syncgate.is_alive(p_length bigint) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(p_length, 1) % 2 = 1;
COMMENT ON FUNCTION syncgate.is_alive IS 'Whether a length in syncgate.clocks says that its row exists.';

-- With its header a digest fills 16 bytes. A key that stands for itself is shorter, so the two cannot be equal, and it keeps
-- numbers that count up near each other. decode is the one immutable way from text to bytes.
CREATE FUNCTION syncgate.index_key(p_table integer, p_key text) RETURNS bytea
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN CASE WHEN pg_catalog.octet_length(p_key) <= 10
  THEN pg_catalog.int4send(p_table) || pg_catalog.decode(pg_catalog.replace(p_key COLLATE "C", E'\\', E'\\\\'), 'escape')
  ELSE pg_catalog.substr(pg_catalog.sha256(
    pg_catalog.int4send(p_table) || pg_catalog.decode(pg_catalog.replace(p_key COLLATE "C", E'\\', E'\\\\'), 'escape')), 1, 15)
END;
COMMENT ON FUNCTION syncgate.index_key IS
  'What the index of the clocks holds for a key. Search it with index_key(table_id, key) = index_key(table, wanted).';

ALTER TABLE syncgate.clocks DROP CONSTRAINT clocks_pkey, REPLICA IDENTITY USING INDEX clocks_id_key;
CREATE UNIQUE INDEX clocks_key ON syncgate.clocks (syncgate.index_key(table_id, key));
-- The planner passes sampled values to the operators of a caller's query, which could leak keys. So none are sampled.
ALTER INDEX syncgate.clocks_key ALTER 1 SET STATISTICS 0;

CREATE FUNCTION syncgate.tick_statement(p_source text, p_hashes text) RETURNS text
LANGUAGE sql IMMUTABLE
RETURN '
  INSERT INTO syncgate.clocks AS c (table_id, generation, writer, stamp, key, length, cells, policy_hashes)
  SELECT $1, nullif($2, 0), nullif($3, 0), $4, key, nullif(step, 1), writes, ' || p_hashes || '
  FROM (' || p_source || ') AS source (key, step, writes)
  ON CONFLICT (syncgate.index_key(table_id, key)) DO UPDATE SET
    length = nullif(coalesce(c.length, 1) + coalesce(excluded.length, 1), 1),
    stamp = excluded.stamp,
    born = CASE WHEN excluded.length = 0 THEN coalesce(c.born, c.stamp) END,
    writer = CASE WHEN excluded.length = 0 THEN c.writer ELSE excluded.writer END,
    generation = CASE WHEN excluded.length = 0 THEN c.generation ELSE excluded.generation END,
    cells = CASE WHEN excluded.length = 0 THEN syncgate.add_writes(c.cells, excluded.cells) END,
    policy_hashes = excluded.policy_hashes,
    deleted_at = CASE WHEN syncgate.is_alive(c.length) = syncgate.is_alive(excluded.length) THEN pg_catalog.now() END';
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
    WHERE syncgate.index_key(c.table_id, c.key) = syncgate.index_key($1, r.key) AND syncgate.is_alive(c.length)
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

CREATE OR REPLACE FUNCTION syncgate.rescan(p_table integer, p_relation regclass) RETURNS bigint
LANGUAGE sql AS $$
  SELECT syncgate.repair_clocks(p_table, format($sql$
    SELECT coalesce(r.key, c.key), 1, NULL::jsonb
    FROM (SELECT %s FROM %s t) AS r (key)
    FULL JOIN (SELECT key FROM syncgate.clocks WHERE table_id = $1 AND syncgate.is_alive(length)) AS c ON c.key = r.key
    WHERE r.key IS NULL OR c.key IS NULL$sql$, syncgate.key_expression(p_relation, 't'), p_relation))
$$;

CALL syncgate.restrict_functions('syncgate.is_alive', 'syncgate.index_key', 'syncgate.without_live_clock');
GRANT EXECUTE ON FUNCTION syncgate.index_key TO PUBLIC;

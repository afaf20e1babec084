-- What `syncgate prune` needs to drop the records of deleted keys, and a limit on those that one device can leave.

-- The default dates the deletes that came before this column, without a write to the table.
ALTER TABLE syncgate.clocks ADD deleted_at timestamptz DEFAULT now();
ALTER TABLE syncgate.clocks ALTER deleted_at DROP DEFAULT;
COMMENT ON COLUMN syncgate.clocks.deleted_at IS 'When the row was deleted. It means nothing while the row exists.';

ALTER TABLE syncgate.ghosts ADD deleted_at timestamptz NOT NULL DEFAULT now();

ALTER TABLE syncgate.cluster ADD prunes bigint NOT NULL DEFAULT 0, ADD pruned_length bigint NOT NULL DEFAULT 0;
COMMENT ON COLUMN syncgate.cluster.prunes IS 'Counts the transactions that have dropped clocks. A device''s next request drops them from its ledger.';
COMMENT ON COLUMN syncgate.cluster.pruned_length IS 'The highest causal length of any clock that was dropped.';

ALTER TABLE syncgate.devices ADD unlisted_length bigint NOT NULL DEFAULT 0;
COMMENT ON COLUMN syncgate.devices.unlisted_length IS
  'The highest causal length at which the device has deleted a key that is no longer on record. A row that is new to it must outrank that.';

DROP FUNCTION syncgate.keep_ghosts;
CREATE FUNCTION syncgate.keep_ghosts(p_device bigint, p_table integer, p_keys text[], p_lengths bigint[]) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_most_keys   CONSTANT integer := 10000;
  v_longest_key CONSTANT integer := 1000;
  v_room        bigint;
  v_unlisted    bigint;
BEGIN
  PERFORM syncgate.require_gateway();
  v_room := v_most_keys - (SELECT count(*) FROM syncgate.ghosts WHERE device_id = p_device);
  WITH deleted AS (
    SELECT key, max(length) AS length, octet_length(key) <= v_longest_key AND row_number() OVER () <= v_room AS fits
    FROM unnest(p_keys, p_lengths) AS k (key, length) GROUP BY key
  ), kept AS (
    INSERT INTO syncgate.ghosts AS g (device_id, table_id, key, length)
    SELECT p_device, p_table, key, length FROM deleted WHERE fits
    ON CONFLICT (device_id, table_id, key) DO UPDATE SET length = greatest(g.length, excluded.length))
  SELECT coalesce(max(length), 0) INTO v_unlisted FROM deleted WHERE NOT fits;
  RETURN v_unlisted;
END $$;
COMMENT ON FUNCTION syncgate.keep_ghosts IS
  'Records a device''s deletes of keys that the server never had. Returns the highest length of those that there was no room for, or 0.';

CALL syncgate.restrict_functions('syncgate.keep_ghosts');
GRANT EXECUTE ON FUNCTION syncgate.keep_ghosts TO PUBLIC;

-- A device with thousands of waiting rows must not try them all on each push.

-- Nothing is known of the rows that wait already, so they count as linked until their next try.
ALTER TABLE syncgate.rejections ADD row_digest bigint NOT NULL DEFAULT 0, ADD linked boolean NOT NULL DEFAULT true;
CREATE INDEX ON syncgate.rejections (device_id, row_digest) WHERE will_retry;
CREATE INDEX ON syncgate.rejections (device_id, linked, id) WHERE will_retry;
COMMENT ON COLUMN syncgate.rejections.row_digest IS 'A digest of the table and the key, by which a later edit of the row finds it.';
COMMENT ON COLUMN syncgate.rejections.linked IS 'Another write must wait for this one, so every push tries it.';

ALTER TABLE syncgate.devices ADD all_tried_at timestamptz;
COMMENT ON COLUMN syncgate.devices.all_tried_at IS 'When all of the device''s waiting rows were last tried together.';

DROP FUNCTION syncgate.rejections_to_retry;
CREATE FUNCTION syncgate.rejections_to_retry(p_device bigint, p_rows bigint[], p_sample_after interval, p_all_after interval)
RETURNS TABLE (id bigint, changes bytea, is_all boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
#variable_conflict use_column
DECLARE
  v_few    CONSTANT integer := 50;
  v_start  CONSTANT bigint := hashtextextended(random()::text, 0);
  v_sample boolean;
  v_all    boolean;
BEGIN
  PERFORM syncgate.require_gateway();
  SELECT retry_at + p_sample_after <= now(), coalesce(all_tried_at + p_all_after <= now(), true) INTO v_sample, v_all
  FROM syncgate.devices WHERE id = p_device;
  IF v_all OR NOT EXISTS (SELECT FROM syncgate.rejections WHERE device_id = p_device AND will_retry OFFSET v_few) THEN
    RETURN QUERY SELECT id, changes, true FROM syncgate.rejections WHERE device_id = p_device AND will_retry ORDER BY id;
    RETURN;
  END IF;
  RETURN QUERY
  SELECT id, changes, false FROM syncgate.rejections
  WHERE id = ANY (ARRAY(
    SELECT same.id FROM unnest(p_rows) AS pushed,
      LATERAL (SELECT id FROM syncgate.rejections WHERE device_id = p_device AND will_retry AND row_digest = pushed OFFSET 0) AS same
    UNION ALL
    SELECT id FROM syncgate.rejections WHERE device_id = p_device AND will_retry AND linked
    UNION ALL
    -- A sample: the newest, and some at random. If one of them lands, the gateway asks for all.
    (SELECT id FROM syncgate.rejections WHERE device_id = p_device AND will_retry AND NOT linked AND v_sample ORDER BY id DESC LIMIT 4)
    UNION ALL
    (SELECT id FROM syncgate.rejections WHERE device_id = p_device AND will_retry AND row_digest >= v_start AND v_sample ORDER BY row_digest LIMIT 4)))
  ORDER BY id;
END $$;
COMMENT ON FUNCTION syncgate.rejections_to_retry IS
  'The waiting rows to try now: all, if they are few or were last tried together so long ago; otherwise those that a push bears on, and a sample if that is overdue.';

DROP FUNCTION syncgate.rejections_settled;
CREATE FUNCTION syncgate.rejections_beside(p_device bigint, p_tried bigint[], OUT row_count bigint, OUT bytes bigint)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  SELECT count(*), coalesce(sum(size), 0) INTO row_count, bytes
  FROM syncgate.rejections WHERE device_id = p_device AND id NOT IN (SELECT unnest(p_tried));
END $$;
COMMENT ON FUNCTION syncgate.rejections_beside IS 'How much of a device''s room is taken by rows other than those that were just tried.';

DROP FUNCTION syncgate.keep_rejections;
CREATE FUNCTION syncgate.keep_rejections(
  p_device bigint, p_tried bigint[], p_tried_all boolean,
  p_tables text[], p_reasons text[], p_messages text[], p_causes text[], p_will_retry boolean[], p_changes bytea[], p_rows bigint[], p_linked boolean[])
RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_fewest_attempts integer;
BEGIN
  PERFORM syncgate.require_gateway();
  DELETE FROM syncgate.rejections
  WHERE id = ANY (p_tried) AND digest NOT IN (SELECT sha256(c) FROM unnest(p_changes) AS c);

  WITH stored AS (
    INSERT INTO syncgate.rejections AS kept (device_id, table_name, reason, message, cause, will_retry, changes, row_digest, linked)
    SELECT p_device, r.* FROM unnest(p_tables, p_reasons, p_messages, p_causes, p_will_retry, p_changes, p_rows, p_linked) AS r
    ON CONFLICT (device_id, digest) DO UPDATE
    SET reason = coalesce(nullif(excluded.reason, ''), kept.reason), message = excluded.message, cause = excluded.cause,
        will_retry = excluded.will_retry, row_digest = excluded.row_digest, linked = excluded.linked, attempts = kept.attempts + 1
    RETURNING will_retry, attempts)
  SELECT min(attempts) INTO v_fewest_attempts FROM stored WHERE will_retry;

  -- The very next pull tries again. After that the wait doubles, from one second to about four minutes.
  UPDATE syncgate.devices
  SET all_tried_at = CASE WHEN p_tried_all THEN now() ELSE all_tried_at END,
      retry_at = CASE
        WHEN v_fewest_attempts IS NOT NULL THEN now() + interval '1 second' * (2 ^ least(v_fewest_attempts - 1, 8) - 1)
        -- This push has left them alone, and may have brought what they lack.
        WHEN EXISTS (SELECT FROM syncgate.rejections WHERE device_id = p_device AND will_retry) THEN least(retry_at, now()) END
  WHERE id = p_device;
END $$;
COMMENT ON FUNCTION syncgate.keep_rejections IS 'Stores refused rows. The rows that were tried, and are not among them, have been resolved.';

CALL syncgate.restrict_functions('syncgate.rejections_to_retry', 'syncgate.rejections_beside', 'syncgate.keep_rejections');
GRANT EXECUTE ON FUNCTION syncgate.rejections_to_retry, syncgate.rejections_beside, syncgate.keep_rejections TO PUBLIC;

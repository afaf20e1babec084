-- Devices that come back after they were restored from a backup, copied, or forgotten.

ALTER TABLE syncgate.devices
  ADD pushed          boolean NOT NULL DEFAULT false,
  ADD in_doubt        boolean NOT NULL DEFAULT false,
  ADD resend_from     bigint NOT NULL DEFAULT 0,
  ADD copied          boolean NOT NULL DEFAULT false,
  ADD was_forgotten   boolean NOT NULL DEFAULT false,
  ADD push_cursor     bigint NOT NULL DEFAULT 0,
  ADD inherited       bigint NOT NULL DEFAULT 0,
  ADD changed_subject boolean NOT NULL DEFAULT false;
CREATE INDEX ON syncgate.devices (site);
COMMENT ON COLUMN syncgate.devices.pushed IS 'The device has pushed since its last pull.';
COMMENT ON COLUMN syncgate.devices.in_doubt IS 'Since then it has made a request that a backup from before that push would make too.';
COMMENT ON COLUMN syncgate.devices.resend_from IS 'The version from which a stock client is asked to send its changes again, or 0.';
COMMENT ON COLUMN syncgate.devices.copied IS 'Two or more copies of one file take turns under this site id.';
COMMENT ON COLUMN syncgate.devices.was_forgotten IS 'The device has a row in forgotten_devices.';
COMMENT ON COLUMN syncgate.devices.push_cursor IS 'The number of the page that followed its last push. A backup from before that push has a lower one.';
COMMENT ON COLUMN syncgate.devices.inherited IS 'The version that this site id had reached under other subjects when it first came under this one.';
COMMENT ON COLUMN syncgate.devices.changed_subject IS 'This site id has synced under another subject, whose record has not been carried over.';

CREATE TABLE syncgate.forgotten_devices (
  digest          uuid PRIMARY KEY,
  acknowledged    bigint NOT NULL,
  push_cursor     bigint NOT NULL,
  unlisted_length bigint NOT NULL,
  newest_row      bigint NOT NULL,
  prunes          bigint NOT NULL
);
COMMENT ON TABLE syncgate.forgotten_devices IS
  'A few numbers for each forgotten device, so that one which comes back does not bring pruned rows back with it. It names no user.';
COMMENT ON COLUMN syncgate.forgotten_devices.newest_row IS 'The highest id of any clock when it was forgotten. The device holds no row above that.';
COMMENT ON COLUMN syncgate.forgotten_devices.prunes IS 'syncgate.cluster.prunes when it was forgotten.';

CREATE FUNCTION syncgate.device_digest(p_subject text, p_site bytea) RETURNS uuid
LANGUAGE sql STABLE
-- The site id is random and is stored nowhere else, so the user cannot be guessed. The issuer is left out, since it may change.
RETURN pg_catalog.left(pg_catalog.encode(pg_catalog.sha256(p_site || pg_catalog.textsend(pg_catalog.split_part(p_subject, '#', -1))), 'hex'), 32)::uuid;

DROP FUNCTION syncgate.forget_device;
CREATE FUNCTION syncgate.forget_device(p_id bigint, p_force boolean DEFAULT true)
RETURNS TABLE (subject text, site bytea, refused bigint, waiting bigint, forgotten boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_device syncgate.devices;
BEGIN
  PERFORM syncgate.require_gateway();
  -- With this lock, no request can add a waiting row between the count and the delete.
  PERFORM syncgate.lock_device(d.subject, d.site) FROM syncgate.devices d WHERE id = p_id;
  SELECT * INTO v_device FROM syncgate.devices WHERE id = p_id;
  IF NOT FOUND THEN
    RETURN;
  END IF;
  SELECT v_device.subject, v_device.site, count(*), count(*) FILTER (WHERE will_retry) INTO subject, site, refused, waiting
  FROM syncgate.rejections WHERE device_id = p_id AND reason <> 'cancelled';
  forgotten := p_force OR waiting = 0;
  IF forgotten THEN
    PERFORM syncgate.remove_device(v_device);
  END IF;
  RETURN NEXT;
END $$;
COMMENT ON FUNCTION syncgate.forget_device IS 'Removes a device, unless it has waiting rows and p_force is false. Returns no row if there is no such device.';

CREATE FUNCTION syncgate.remove_device(p_device syncgate.devices) RETURNS void
LANGUAGE sql AS $$
  INSERT INTO syncgate.forgotten_devices AS f
  SELECT syncgate.device_digest(p_device.subject, p_device.site), p_device.acknowledged, p_device.push_cursor + p_device.pushed::integer,
    -- Rows were sent just above unlisted_length. The device may have deleted them since, which makes 2 more.
    p_device.unlisted_length + CASE WHEN p_device.unlisted_length > 0 THEN 2 ELSE 0 END,
    coalesce(pg_sequence_last_value('syncgate.clocks_id_seq'), 0), prunes
  FROM syncgate.cluster
  ON CONFLICT (digest) DO UPDATE
  SET acknowledged = greatest(f.acknowledged, excluded.acknowledged), unlisted_length = greatest(f.unlisted_length, excluded.unlisted_length),
      push_cursor = greatest(f.push_cursor, excluded.push_cursor), newest_row = excluded.newest_row;
  DELETE FROM syncgate.transfers WHERE quota_key = p_device.quota_key AND subject = p_device.subject AND site = p_device.site;
  DELETE FROM syncgate.devices WHERE id = p_device.id;
$$;

CREATE OR REPLACE FUNCTION syncgate.add_device(p_subject text, p_site bytea, p_quota_key text, p_limit integer)
RETURNS syncgate.devices
LANGUAGE plpgsql AS $$
DECLARE
  v_device syncgate.devices;
BEGIN
  IF (SELECT count(*) FROM syncgate.devices WHERE quota_key = p_quota_key) >= p_limit THEN
    -- Only a device that is long gone, and has no write waiting, gives up its place.
    SELECT * INTO v_device FROM syncgate.devices
    WHERE quota_key = p_quota_key AND seen_at < now() - interval '90 days' AND retry_at IS NULL
    ORDER BY seen_at LIMIT 1 FOR UPDATE SKIP LOCKED;
    IF NOT FOUND THEN
      RAISE 'this caller has % devices, which is the limit; an operator can remove some with: syncgate devices forget', p_limit
        USING ERRCODE = 'SG004';
    END IF;
    PERFORM syncgate.remove_device(v_device);
  END IF;
  INSERT INTO syncgate.devices (subject, site, quota_key, was_forgotten, inherited, changed_subject)
  VALUES (p_subject, p_site, p_quota_key,
    EXISTS (SELECT FROM syncgate.forgotten_devices WHERE digest = syncgate.device_digest(p_subject, p_site)),
    (SELECT coalesce(max(acknowledged), 0) FROM syncgate.devices WHERE site = p_site),
    EXISTS (SELECT FROM syncgate.devices WHERE site = p_site))
  RETURNING * INTO v_device;
  RETURN v_device;
END $$;

DROP FUNCTION syncgate.open_device;
CREATE FUNCTION syncgate.open_device(
  p_subject text, p_site bytea, p_quota_key text, p_limit integer,
  OUT id bigint, OUT acknowledged bigint, OUT schema_hash bigint, OUT ledger_lost boolean, OUT ledger bytea,
  OUT has_retries boolean, OUT retry_due boolean,
  OUT pushed boolean, OUT in_doubt boolean, OUT resend_from bigint, OUT copied boolean, OUT unlisted_length bigint, OUT push_cursor bigint,
  OUT prunes bigint, OUT inherited bigint, OUT changed_subject boolean,
  OUT was_forgotten boolean, OUT forgotten_version bigint, OUT forgotten_cursor bigint, OUT forgotten_rows bigint, OUT pruned_since boolean)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_is_stale      boolean;
  v_pruned_length bigint;
BEGIN
  PERFORM syncgate.require_gateway();
  PERFORM syncgate.lock_device(p_subject, p_site);
  -- One statement sets all this, since each assignment would have to be prepared anew in each transaction.
  LOOP
    SELECT d.id, d.acknowledged, d.schema_hash, d.ledger_lost, d.ledger, d.retry_at IS NOT NULL, (d.retry_at <= now()) IS TRUE,
      d.pushed, d.in_doubt, d.resend_from, d.copied, d.unlisted_length, d.push_cursor, d.inherited, d.changed_subject,
      d.was_forgotten, 0, 0, 0, false, d.seen_at < now() - interval '1 hour'
    INTO id, acknowledged, schema_hash, ledger_lost, ledger, has_retries, retry_due,
      pushed, in_doubt, resend_from, copied, unlisted_length, push_cursor, inherited, changed_subject,
      was_forgotten, forgotten_version, forgotten_cursor, forgotten_rows, pruned_since, v_is_stale
    FROM syncgate.devices d WHERE d.subject = p_subject AND d.site = p_site;
    EXIT WHEN FOUND;
    PERFORM syncgate.add_device(p_subject, p_site, p_quota_key, p_limit);
  END LOOP;
  IF v_is_stale THEN
    UPDATE syncgate.devices d SET seen_at = now() WHERE d.id = open_device.id;
  END IF;
  -- A prune locks the table of devices, so from here to the end of the request no clock is dropped.
  SELECT c.prunes, c.pruned_length INTO prunes, v_pruned_length FROM syncgate.cluster c;
  IF was_forgotten THEN
    -- The new ledger does not list the keys that the device deleted earlier, and any pruned key may be one of them.
    SELECT greatest(open_device.unlisted_length, f.unlisted_length, v_pruned_length), coalesce(f.acknowledged, 0),
      coalesce(f.push_cursor, 0), coalesce(f.newest_row, 0), (f.prunes < open_device.prunes) IS TRUE
    INTO unlisted_length, forgotten_version, forgotten_cursor, forgotten_rows, pruned_since
    FROM (SELECT) AS one LEFT JOIN syncgate.forgotten_devices f ON f.digest = syncgate.device_digest(p_subject, p_site);
  END IF;
END $$;
COMMENT ON FUNCTION syncgate.open_device IS 'Finds or adds a device, and keeps its other requests waiting until this one ends.';

DROP FUNCTION syncgate.save_device;
CREATE FUNCTION syncgate.save_device(
  p_id bigint, p_acknowledged bigint, p_schema_hash bigint, p_ledger_lost boolean, p_ledger bytea,
  p_pushed boolean, p_in_doubt boolean, p_resend_from bigint, p_copied boolean, p_unlisted_length bigint, p_push_cursor bigint)
RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  -- A device lets go of what is acknowledged, so this commit must reach the disk whatever the server's default.
  IF current_setting('synchronous_commit') = 'off' THEN
    PERFORM set_config('synchronous_commit', 'on', true);
  END IF;
  UPDATE syncgate.devices
  SET acknowledged = p_acknowledged, schema_hash = p_schema_hash, ledger_lost = p_ledger_lost, ledger = coalesce(p_ledger, ledger),
      pushed = p_pushed, in_doubt = p_in_doubt, resend_from = p_resend_from, copied = p_copied, push_cursor = p_push_cursor,
      unlisted_length = greatest(unlisted_length, p_unlisted_length), seen_at = now()
  WHERE id = p_id;
  IF NOT FOUND THEN
    RAISE serialization_failure USING MESSAGE = 'the device was forgotten during its request';
  END IF;
END $$;

CALL syncgate.restrict_functions(
  'syncgate.device_digest', 'syncgate.forget_device', 'syncgate.remove_device', 'syncgate.open_device', 'syncgate.save_device');
GRANT EXECUTE ON FUNCTION syncgate.forget_device, syncgate.open_device, syncgate.save_device TO PUBLIC;

CALL syncgate.restrict_table('syncgate.forgotten_devices');

-- What the gateway keeps for syncgate's own offline clients, beside their rows in syncgate.devices.

ALTER TABLE syncgate.cluster ADD database_id uuid NOT NULL DEFAULT gen_random_uuid();
COMMENT ON COLUMN syncgate.cluster.database_id IS 'Names this database through dumps and restores. A client''s file syncs with no other.';

CREATE TABLE syncgate.clients (
  device_id bigint PRIMARY KEY REFERENCES syncgate.devices ON DELETE CASCADE,
  tables    bytea NOT NULL,
  record    bytea NOT NULL
) WITH (fillfactor = 70);
COMMENT ON TABLE syncgate.clients IS 'The devices that are offline clients.';
COMMENT ON COLUMN syncgate.clients.tables IS 'The tables and columns that the device has, as JSON.';
COMMENT ON COLUMN syncgate.clients.record IS 'Its cursors, and the reply to its last upload until it confirms that, as JSON.';

CREATE TABLE syncgate.landed_inserts (
  file       bytea NOT NULL,
  site       bytea NOT NULL,
  upload     bytea NOT NULL,
  ids        bigint[] NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now(),
  PRIMARY KEY (file, site, upload)
);
CREATE INDEX ON syncgate.landed_inserts (created_at);
COMMENT ON TABLE syncgate.landed_inserts IS
  'The random ids of the inserts that have landed from a file. A backup or a copy of it may send them again, and must not bring back a row that was deleted since. It names no user or row.';

CREATE FUNCTION syncgate.open_client(p_subject text, p_site bytea, OUT database_id text, OUT tables bytea, OUT record bytea)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  PERFORM syncgate.lock_device(p_subject, p_site);
  -- The built-in engine has made this row by now. On the extension's, nothing else needs it.
  IF NOT EXISTS (SELECT FROM syncgate.cluster) THEN
    PERFORM syncgate.reconcile();
  END IF;
  SELECT c.database_id INTO database_id FROM syncgate.cluster c;
  -- A join could be planned to read all clients while there are few, and that plan be kept.
  SELECT c.tables, c.record INTO tables, record FROM syncgate.clients c
  WHERE c.device_id = (SELECT d.id FROM syncgate.devices d WHERE d.subject = p_subject AND d.site = p_site);
END $$;
COMMENT ON FUNCTION syncgate.open_client IS 'Locks a device, and reads what is kept for it as an offline client. That is NULL for any other.';

CREATE FUNCTION syncgate.save_client(p_device bigint, p_tables bytea, p_record bytea) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  INSERT INTO syncgate.clients AS c VALUES (p_device, coalesce(p_tables, '{}'), p_record)
  ON CONFLICT (device_id) DO UPDATE SET tables = coalesce(p_tables, c.tables), record = p_record;
END $$;

CREATE FUNCTION syncgate.retire_device(p_subject text, p_site bytea) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  PERFORM syncgate.forget_device(id) FROM syncgate.devices WHERE subject = p_subject AND site = p_site;
END $$;

CREATE FUNCTION syncgate.last_upload(p_subject text, p_site bytea) RETURNS bigint
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN greatest(0,
    (SELECT acknowledged FROM syncgate.devices WHERE subject = p_subject AND site = p_site),
    (SELECT acknowledged FROM syncgate.forgotten_devices WHERE digest = syncgate.device_digest(p_subject, p_site)));
END $$;
COMMENT ON FUNCTION syncgate.last_upload IS 'The number of the last upload from a site id, also one that was forgotten, or 0.';

CREATE FUNCTION syncgate.release_rejections(p_device bigint, p_former_site bytea, p_uploaded bigint[], p_dismissed bigint[]) RETURNS bigint[]
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_former bigint;
BEGIN
  PERFORM syncgate.require_gateway();
  SELECT former.id INTO v_former
  FROM syncgate.devices d JOIN syncgate.devices former ON former.subject = d.subject AND former.site = p_former_site
  WHERE d.id = p_device AND former.id <> p_device;
  IF FOUND THEN
    UPDATE syncgate.devices SET retry_at = NULL WHERE id = v_former;
    DELETE FROM syncgate.rejections
    WHERE device_id = v_former AND digest IN (SELECT digest FROM syncgate.rejections WHERE device_id = p_device);
    UPDATE syncgate.rejections SET device_id = p_device WHERE device_id = v_former;
  END IF;
  DELETE FROM syncgate.rejections WHERE device_id = p_device AND row_digest IN (SELECT unnest(p_dismissed));
  RETURN ARRAY(
    SELECT id FROM syncgate.rejections WHERE device_id = p_device AND will_retry AND row_digest IN (SELECT unnest(p_uploaded)));
END $$;
COMMENT ON FUNCTION syncgate.release_rejections IS
  'Starts an upload. Moves the refused rows of the device''s former site id to it, drops those that it has dismissed, and returns the waiting ones that it now sends again.';

CREATE FUNCTION syncgate.keep_inserts(p_file bytea, p_site bytea, p_upload bytea, p_ids bigint[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  INSERT INTO syncgate.landed_inserts VALUES (p_file, p_site, p_upload, p_ids) ON CONFLICT DO NOTHING;
END $$;

CREATE FUNCTION syncgate.find_inserts(p_file bytea, p_site bytea, p_ids bigint[]) RETURNS bigint[]
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  -- One site id never sends a landed insert again. Skipping its own as two ranges makes this free for a file that has had no other.
  RETURN ARRAY(
    SELECT unnest(p_ids)
    INTERSECT (
      SELECT unnest(ids) FROM syncgate.landed_inserts WHERE file = p_file AND site < p_site
      UNION ALL
      SELECT unnest(ids) FROM syncgate.landed_inserts WHERE file = p_file AND site > p_site));
END $$;

CREATE OR REPLACE FUNCTION syncgate.sweep(p_rejection_age interval) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  DELETE FROM syncgate.transfers WHERE NOT syncgate.transfer_is_fresh(created_at);
  DELETE FROM syncgate.rejections WHERE NOT will_retry AND created_at < now() - p_rejection_age;
  DELETE FROM syncgate.landed_inserts WHERE created_at < now() - interval '90 days';
END $$;
COMMENT ON FUNCTION syncgate.sweep IS 'Removes expired transfers, old rejections that are not tried again, and old ids of inserts.';

CALL syncgate.restrict_functions(
  'syncgate.open_client', 'syncgate.save_client', 'syncgate.retire_device', 'syncgate.release_rejections',
  'syncgate.keep_inserts', 'syncgate.find_inserts', 'syncgate.last_upload');
GRANT EXECUTE ON FUNCTION
  syncgate.open_client, syncgate.save_client, syncgate.retire_device, syncgate.release_rejections,
  syncgate.keep_inserts, syncgate.find_inserts, syncgate.last_upload
TO PUBLIC;

CALL syncgate.restrict_table('syncgate.clients');
CALL syncgate.restrict_table('syncgate.landed_inserts');

--
-- PostgreSQL database dump
--


-- Dumped from database version 15.20 (Debian 15.20-0+deb12u1)
-- Dumped by pg_dump version 15.20 (Debian 15.20-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

--
-- Name: auth; Type: SCHEMA; Schema: -; Owner: -
--

CREATE SCHEMA auth;


--
-- Name: syncgate; Type: SCHEMA; Schema: -; Owner: -
--

CREATE SCHEMA syncgate;


--
-- Name: SCHEMA syncgate; Type: COMMENT; Schema: -; Owner: -
--

COMMENT ON SCHEMA syncgate IS 'The sync gateway''s state. Change it only through the functions that the manual names.';


--
-- Name: email(); Type: FUNCTION; Schema: auth; Owner: -
--

CREATE FUNCTION auth.email() RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN ((NULLIF(current_setting('request.jwt.claims'::text, true), ''::text))::jsonb ->> 'email'::text);


--
-- Name: jwt(); Type: FUNCTION; Schema: auth; Owner: -
--

CREATE FUNCTION auth.jwt() RETURNS jsonb
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN (NULLIF(current_setting('request.jwt.claims'::text, true), ''::text))::jsonb;


--
-- Name: role(); Type: FUNCTION; Schema: auth; Owner: -
--

CREATE FUNCTION auth.role() RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN ((NULLIF(current_setting('request.jwt.claims'::text, true), ''::text))::jsonb ->> 'role'::text);


--
-- Name: session(); Type: FUNCTION; Schema: auth; Owner: -
--

CREATE FUNCTION auth.session() RETURNS jsonb
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN (NULLIF(current_setting('request.jwt.claims'::text, true), ''::text))::jsonb;


--
-- Name: uid(); Type: FUNCTION; Schema: auth; Owner: -
--

CREATE FUNCTION auth.uid() RETURNS uuid
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN (((NULLIF(current_setting('request.jwt.claims'::text, true), ''::text))::jsonb ->> 'sub'::text))::uuid;


--
-- Name: user_id(); Type: FUNCTION; Schema: auth; Owner: -
--

CREATE FUNCTION auth.user_id() RETURNS text
    LANGUAGE sql STABLE PARALLEL SAFE
    RETURN ((NULLIF(current_setting('request.jwt.claims'::text, true), ''::text))::jsonb ->> 'sub'::text);


SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: devices; Type: TABLE; Schema: syncgate; Owner: -
--

CREATE TABLE syncgate.devices (
    id bigint NOT NULL,
    subject text NOT NULL COLLATE pg_catalog."C",
    site bytea NOT NULL,
    quota_key text NOT NULL COLLATE pg_catalog."C",
    acknowledged bigint DEFAULT 0 NOT NULL,
    schema_hash bigint DEFAULT 0 NOT NULL,
    ledger_lost boolean DEFAULT false NOT NULL,
    ledger bytea DEFAULT '\x'::bytea NOT NULL,
    retry_at timestamp with time zone,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    seen_at timestamp with time zone DEFAULT now() NOT NULL
)
WITH (fillfactor='70');
ALTER TABLE ONLY syncgate.devices ALTER COLUMN ledger SET STORAGE EXTERNAL;


--
-- Name: TABLE devices; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON TABLE syncgate.devices IS 'One row for each pair of subject and site id.';


--
-- Name: COLUMN devices.quota_key; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.devices.quota_key IS 'The subject, with the first address where callers share a subject.';


--
-- Name: COLUMN devices.acknowledged; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.devices.acknowledged IS 'The device''s own version up to which its changes are committed.';


--
-- Name: COLUMN devices.ledger_lost; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.devices.ledger_lost IS 'The device was ahead of this row, and has not yet sent its changes again.';


--
-- Name: COLUMN devices.ledger; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.devices.ledger IS 'The engine''s record of what the device holds and is owed.';


--
-- Name: COLUMN devices.retry_at; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.devices.retry_at IS 'When a pull next tries the device''s refused rows; NULL if it has none.';


--
-- Name: add_device(text, bytea, text, integer); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.add_device(p_subject text, p_site bytea, p_quota_key text, p_limit integer) RETURNS syncgate.devices
    LANGUAGE plpgsql
    AS $$
DECLARE
  v_device syncgate.devices;
BEGIN
  IF (SELECT count(*) FROM syncgate.devices WHERE quota_key = p_quota_key) >= p_limit THEN
    -- Only a device that is long gone, and has no write waiting, gives up its place.
    DELETE FROM syncgate.devices WHERE id = (
      SELECT id FROM syncgate.devices
      WHERE quota_key = p_quota_key AND seen_at < now() - interval '90 days' AND retry_at IS NULL
      ORDER BY seen_at LIMIT 1 FOR UPDATE SKIP LOCKED);
    IF NOT FOUND THEN
      RAISE 'this caller has % devices, which is the limit; an operator can remove some with: syncgate devices forget', p_limit
        USING ERRCODE = 'SG004';
    END IF;
  END IF;
  INSERT INTO syncgate.devices (subject, site, quota_key) VALUES (p_subject, p_site, p_quota_key) RETURNING * INTO v_device;
  RETURN v_device;
END $$;


--
-- Name: add_known_keys(bigint, bigint[]); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.add_known_keys(p_device bigint, p_digests bigint[]) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  INSERT INTO syncgate.known_keys SELECT p_device, unnest(p_digests) ON CONFLICT DO NOTHING;
END $$;


--
-- Name: add_writes(jsonb, jsonb); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.add_writes(p_cells jsonb, p_writes jsonb) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE
    AS $$
BEGIN
  RETURN coalesce(p_cells, '{}') || (
    SELECT jsonb_object_agg(name, jsonb_build_array(coalesce((p_cells -> name -> 0)::bigint, 0) + 1, entry -> 1))
    FROM jsonb_each(p_writes) AS w (name, entry));
END $$;


--
-- Name: admit(name, boolean, oid[], text); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.admit(p_role name, p_trusted boolean, p_tables oid[], p_pre_request text) RETURNS text
    LANGUAGE plpgsql
    AS $$
BEGIN
  IF NOT p_trusted THEN
    PERFORM syncgate.require_row_security(p_role, p_tables);
  END IF;
  -- This is SET LOCAL ROLE, with the name as a value.
  PERFORM pg_catalog.set_config('role', p_role, true);
  IF p_pre_request <> '' THEN
    PERFORM syncgate.run_pre_request(p_pre_request);
    -- The function may have entered another role.
    RETURN syncgate.admit(CURRENT_USER, p_trusted, p_tables, '');
  END IF;
  RETURN CURRENT_USER;
END $$;


--
-- Name: FUNCTION admit(p_role name, p_trusted boolean, p_tables oid[], p_pre_request text); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.admit(p_role name, p_trusted boolean, p_tables oid[], p_pre_request text) IS 'Enters a role, after the checks that start each request. Returns the role that the request runs as.';


--
-- Name: advance_upload(bytea, bytea); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.advance_upload(p_digest bytea, p_data bytea) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  IF p_data IS NOT NULL AND 2 ^ 31 < octet_length(p_data) + (
    SELECT sum(octet_length(other.data)) FROM syncgate.transfers this JOIN syncgate.transfers other USING (quota_key)
    WHERE this.token_digest = p_digest AND other.state = 'uploaded' AND syncgate.transfer_is_fresh(other.created_at))
  THEN
    RAISE 'this caller has 2 GiB of uploads that were never applied, which is the limit; they expire after 15 minutes'
      USING ERRCODE = 'SG004';
  END IF;
  UPDATE syncgate.transfers SET data = p_data, state = CASE WHEN p_data IS NULL THEN 'applied' ELSE 'uploaded' END
  WHERE token_digest = p_digest AND state IN ('awaited', 'uploaded') AND syncgate.transfer_is_fresh(created_at);
  RETURN FOUND;
END $$;


--
-- Name: FUNCTION advance_upload(p_digest bytea, p_data bytea); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.advance_upload(p_digest bytea, p_data bytea) IS 'Stores an upload''s data, or, without data, marks it as applied.';


--
-- Name: backfill_blocks(integer, regclass, bigint, bigint); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.backfill_blocks(p_table integer, p_part regclass, p_first bigint, p_count bigint) RETURNS bigint
    LANGUAGE sql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $_$
  SELECT syncgate.repair_clocks(p_table, format($sql$
    SELECT r.key, 1, NULL::jsonb
    FROM (SELECT %s FROM %s t WHERE t.tableoid = %s AND t.ctid >= '(%s,0)' AND t.ctid < '(%s,0)') AS r (key)
    WHERE NOT EXISTS (SELECT FROM syncgate.clocks c WHERE c.key = r.key AND c.table_id = $1 AND c.length %% 2 = 1 OFFSET 0)$sql$,
    syncgate.key_expression(relation, 't'), relation, p_part::oid, p_first, p_first + p_count))
  FROM syncgate.tables WHERE id = p_table
$_$;


--
-- Name: FUNCTION backfill_blocks(p_table integer, p_part regclass, p_first bigint, p_count bigint); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.backfill_blocks(p_table integer, p_part regclass, p_first bigint, p_count bigint) IS 'Gives clocks to the rows in some disk blocks, which leaves less for finish_capture to lock.';


--
-- Name: call_extension(text); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.call_extension(p_call text) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
  v_result record;
BEGIN
  FOR v_result IN EXECUTE format('SELECT %s.%s', syncgate.extension_schema(), p_call) LOOP
    NULL;
  END LOOP;
END $$;


--
-- Name: capture(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.capture() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    AS $_$
DECLARE
  v_table      CONSTANT integer := TG_ARGV[0];
  v_stamp      CONSTANT xid8 := pg_current_xact_id();
  v_old        CONSTANT text := CASE TG_LEVEL WHEN 'ROW' THEN '(SELECT ($6).*)' ELSE 'old_rows' END;
  v_new        CONSTANT text := CASE TG_LEVEL WHEN 'ROW' THEN '(SELECT ($7).*)' ELSE 'new_rows' END;
  v_key        text;
  v_writer     bigint := 0;
  v_source     text;
BEGIN
  IF current_setting('syncgate.stamped', true) = TG_ARGV[0] AND TG_OP = 'UPDATE' AND syncgate.is_gateway() THEN
    RETURN NULL;
  END IF;
  v_key := syncgate.key_expression(TG_RELID, 't');
  IF TG_OP = 'TRUNCATE' THEN
    UPDATE syncgate.clocks SET length = length + 1, stamp = v_stamp, born = v_stamp, writer = 0, cells = NULL
    WHERE table_id = v_table AND length % 2 = 1;
    RETURN NULL;
  ELSIF v_key IS NULL THEN
    -- The table is not served without a key, and is scanned again when it has one.
    RETURN NULL;
  ELSIF TG_OP = 'UPDATE' THEN
    v_source := syncgate.update_source(TG_RELID, v_old, v_new);
  ELSE
    v_source := format('SELECT %s, 1, NULL::jsonb FROM %s t', v_key, CASE TG_OP WHEN 'INSERT' THEN v_new ELSE v_old END);
  END IF;
  IF TG_OP = 'INSERT' AND pg_trigger_depth() = 1 AND current_setting('syncgate.writer', true) <> '' AND syncgate.is_gateway() THEN
    v_writer := current_setting('syncgate.writer');
  END IF;
  EXECUTE syncgate.tick_statement(v_source)
  USING v_table, coalesce((SELECT generation FROM syncgate.tables WHERE id = v_table), 0), v_writer, v_stamp,
    jsonb_build_array(1, v_stamp::text::bigint), OLD, NEW;
  RETURN NULL;
END $_$;


--
-- Name: catalogue(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.catalogue() RETURNS jsonb
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    AS $$
DECLARE
  v_table     syncgate.tables;
  v_read      record;
  v_declared  oid[];
  v_tables    jsonb := '[]';
  v_relations oid[] := '{}';
  v_functions oid[] := '{}';
  v_types     oid[];
BEGIN
  PERFORM syncgate.require_gateway();
  IF (SELECT identity FROM syncgate.cluster) <> syncgate.cluster_identity() THEN
    RETURN NULL;
  END IF;
  FOR v_table IN SELECT * FROM syncgate.tables WHERE relation IS NOT NULL ORDER BY id LOOP
    IF v_table.observed IS NULL OR v_table.observed IS DISTINCT FROM syncgate.observe(v_table.relation) THEN
      RETURN NULL;
    END IF;
    v_read := syncgate.read_dependencies(v_table.relation);
    v_declared := (SELECT dependencies FROM syncgate.declarations WHERE table_id = v_table.id);
    v_functions := v_functions || v_read.functions;
    v_relations := v_relations || v_table.relation::oid || v_read.relations || v_declared;
    v_tables := v_tables || jsonb_build_object(
      'id', v_table.id, 'oid', v_table.relation::oid::bigint, 'name', v_table.name, 'formerNames', v_table.former_names,
      'schema', (SELECT nspname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = v_table.relation),
      'ready', v_table.ready, 'obstacle', v_table.observed -> 'obstacle', 'captured', v_table.observed -> 'captured',
      'generation', v_table.generation, 'bumps', v_table.bumps,
      'keyExpression', syncgate.key_expression(v_table.relation, 't'),
      'columns', syncgate.describe_columns(v_table.relation, v_table.column_names), 'parents', syncgate.describe_parents(v_table.relation),
      'plain', (
        SELECT relkind = 'r' AND NOT relhasrules
          AND NOT EXISTS (
            SELECT FROM pg_trigger WHERE tgrelid = c.oid AND NOT tgisinternal
              AND tgfoid <> ALL ('{syncgate.capture(),syncgate.touch()}'::regprocedure[]))
          AND NOT EXISTS (
            SELECT FROM pg_attribute LEFT JOIN pg_collation l ON l.oid = attcollation
            WHERE attrelid = c.oid AND (attgenerated <> '' OR NOT l.collisdeterministic))
          AND NOT EXISTS (SELECT FROM pg_constraint WHERE confrelid = c.oid AND confupdtype <> 'a' AND confkey <> (
            SELECT conkey FROM pg_constraint WHERE conrelid = c.oid AND contype = 'p'))
          -- A volatile function in a policy or a check could write to the table.
          AND NOT EXISTS (
            SELECT FROM pg_depend d JOIN pg_proc f ON d.refclassid = 'pg_proc'::regclass AND f.oid = d.refobjid
            WHERE f.provolatile = 'v' AND d.objid IN (
              SELECT oid FROM pg_policy WHERE polrelid = c.oid UNION ALL SELECT oid FROM pg_constraint WHERE conrelid = c.oid))
        FROM pg_class c WHERE oid = v_table.relation),
      'opaque', v_read.opaque AND v_declared IS NULL,
      'declared', v_declared IS NOT NULL,
      'dependencies', (
        SELECT jsonb_agg(jsonb_build_object('oid', oid::bigint, 'touchSource', syncgate.touch_source(oid)))
        FROM pg_class WHERE oid = ANY (v_read.relations || v_declared) AND relkind <> 'v'));
  END LOOP;
  v_relations := ARRAY(
    SELECT unnest(v_relations) UNION SELECT relid FROM unnest(v_relations) AS r, pg_partition_tree(r) ORDER BY 1);
  -- An oid is unique within its catalogue only, but one too many does no harm.
  v_relations := v_relations || ARRAY(SELECT DISTINCT relnamespace FROM pg_class WHERE oid = ANY (v_relations));
  v_types := ARRAY(
    SELECT DISTINCT part FROM pg_attribute, syncgate.type_parts(atttypid) AS part JOIN pg_type t ON t.oid = part
    WHERE attrelid = ANY (v_relations) AND attnum > 0 AND t.typnamespace <> 'pg_catalog'::regnamespace);
  RETURN jsonb_build_object(
    'epoch', (SELECT epoch FROM syncgate.cluster), 'tables', v_tables,
    'relations', v_relations::bigint[], 'types', v_types::bigint[], 'functions', v_functions::bigint[],
    'fingerprint', syncgate.fingerprint(v_relations, v_types, v_functions));
END $$;


--
-- Name: FUNCTION catalogue(); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.catalogue() IS 'The synced tables, with a fingerprint from the same snapshot. NULL until they are reconciled.';


--
-- Name: changed_ledgers(bigint[], text[]); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.changed_ledgers(p_devices bigint[], p_editions text[]) RETURNS TABLE(place bigint, edition text, ledger bytea)
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT known.n, d.xmin::text, d.ledger
  FROM unnest(p_devices, p_editions) WITH ORDINALITY AS known (id, edition, n) JOIN syncgate.devices d USING (id)
  WHERE d.xmin::text <> known.edition;
END $$;


--
-- Name: FUNCTION changed_ledgers(p_devices bigint[], p_editions text[]); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.changed_ledgers(p_devices bigint[], p_editions text[]) IS 'The ledgers that have been written since a gateway with open streams last read them.';


--
-- Name: chosen_engine(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.chosen_engine() RETURNS text
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN CASE
    WHEN syncgate.extension_schema() IS NULL OR EXISTS (SELECT FROM syncgate.tables t JOIN pg_class c ON c.oid = t.relation)
    THEN 'builtin' ELSE 'extension' END;
END $$;


--
-- Name: FUNCTION chosen_engine(); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.chosen_engine() IS 'The extension, where the database has it and no table is on the built-in engine.';


--
-- Name: cloudsync_cleanup(regclass); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.cloudsync_cleanup(p_relation regclass) RETURNS void
    LANGUAGE plpgsql
    AS $$
BEGIN
  PERFORM syncgate.reconcile();
  IF p_relation IN (SELECT relation FROM syncgate.tables) THEN
    PERFORM syncgate.drop_triggers(p_relation);
    UPDATE syncgate.tables SET relation = NULL, observed = NULL, ready = false, former_names = '{}' WHERE relation = p_relation;
  ELSIF p_relation IN (SELECT relation FROM syncgate.extension_tables()) THEN
    PERFORM syncgate.drop_triggers(p_relation);
    PERFORM syncgate.call_extension(format('cloudsync_cleanup(%L)', relname)) FROM pg_class WHERE oid = p_relation;
  END IF;
END $$;


--
-- Name: FUNCTION cloudsync_cleanup(p_relation regclass); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.cloudsync_cleanup(p_relation regclass) IS 'Public. Stops syncing a table. Its rows stay, on devices too. Safe to repeat.';


--
-- Name: cloudsync_init(regclass, text); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.cloudsync_init(p_relation regclass, p_engine text DEFAULT 'auto'::text) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
  v_warning text;
BEGIN
  CASE coalesce(nullif(p_engine, 'auto'), syncgate.chosen_engine())
    WHEN 'builtin' THEN PERFORM syncgate.finish_capture(id) FROM syncgate.start_capture(p_relation);
    WHEN 'extension' THEN PERFORM syncgate.extension_enable(p_relation);
    ELSE RAISE invalid_parameter_value USING MESSAGE = 'the engine must be auto, builtin or extension';
  END CASE;
  FOR v_warning IN SELECT syncgate.table_warnings(p_relation) LOOP
    RAISE WARNING '%', v_warning;
  END LOOP;
END $$;


--
-- Name: FUNCTION cloudsync_init(p_relation regclass, p_engine text); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.cloudsync_init(p_relation regclass, p_engine text) IS 'Public. Starts syncing a table. Writes to it wait until the transaction ends. Safe to repeat.';


--
-- Name: cloudsync_payload_apply(text, text[], integer); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.cloudsync_payload_apply(p_statement text, p_cells text[], p_first_row integer DEFAULT 0) RETURNS TABLE(row_index integer, state text, column_name text, constraint_name text, message text)
    LANGUAGE plpgsql
    SET enable_seqscan TO 'on'
    SET enable_sort TO 'on'
    SET plan_cache_mode TO 'auto'
    AS $$
DECLARE
  v_rows    CONSTANT integer := pg_catalog.array_length(p_cells, 2);
  v_half    CONSTANT integer := v_rows / 2;
  v_matched bigint;
BEGIN
  BEGIN
    EXECUTE p_statement USING p_cells;
    GET DIAGNOSTICS v_matched = ROW_COUNT;
    IF v_matched = v_rows THEN
      RETURN;
    ELSIF v_rows > 1 THEN
      RAISE SQLSTATE 'SG001';
    END IF;
    -- A policy or a trigger skipped the row without an error. What a trigger did instead, such as a soft delete, stands.
    state := 'SG001';
  EXCEPTION
    -- These say nothing about a row, so the whole request fails and is not acknowledged.
    WHEN transaction_rollback OR lock_not_available OR insufficient_resources OR operator_intervention OR system_error
      OR internal_error OR connection_exception OR invalid_transaction_state THEN
      RAISE;
    WHEN OTHERS OR assert_failure THEN
      GET STACKED DIAGNOSTICS
        state = RETURNED_SQLSTATE, column_name = COLUMN_NAME, constraint_name = CONSTRAINT_NAME, message = MESSAGE_TEXT;
      IF state LIKE '42%' AND state <> '42501' THEN
        RAISE;
      END IF;
  END;
  IF v_rows = 1 THEN
    row_index := p_first_row;
    RETURN NEXT;
  ELSE
    RETURN QUERY SELECT * FROM syncgate.cloudsync_payload_apply(p_statement, p_cells[:][:v_half], p_first_row);
    RETURN QUERY SELECT * FROM syncgate.cloudsync_payload_apply(p_statement, p_cells[:][v_half + 1:], p_first_row + v_half);
  END IF;
END $$;


--
-- Name: FUNCTION cloudsync_payload_apply(p_statement text, p_cells text[], p_first_row integer); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.cloudsync_payload_apply(p_statement text, p_cells text[], p_first_row integer) IS 'Runs a write as the caller over decoded rows, given as cells[column][row]. Returns the rows that fail; the others land.';


--
-- Name: clocks; Type: TABLE; Schema: syncgate; Owner: -
--

CREATE TABLE syncgate.clocks (
    id bigint NOT NULL,
    length bigint NOT NULL,
    stamp xid8 NOT NULL,
    born xid8 NOT NULL,
    writer bigint NOT NULL,
    table_id integer NOT NULL,
    generation integer NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    key_spelling bytea,
    cells jsonb
);
ALTER TABLE ONLY syncgate.clocks ALTER COLUMN key SET STATISTICS 0;
ALTER TABLE ONLY syncgate.clocks ALTER COLUMN key_spelling SET STATISTICS 0;
ALTER TABLE ONLY syncgate.clocks ALTER COLUMN cells SET STATISTICS 0;


--
-- Name: TABLE clocks; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON TABLE syncgate.clocks IS 'One row for each row that a synced table has or had.';


--
-- Name: COLUMN clocks.length; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.clocks.length IS 'The causal length: odd while the row exists.';


--
-- Name: COLUMN clocks.stamp; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.clocks.stamp IS 'The transaction that last changed the row.';


--
-- Name: COLUMN clocks.born; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.clocks.born IS 'The transaction that last changed the length.';


--
-- Name: COLUMN clocks.writer; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.clocks.writer IS 'The device that last changed the length, or 0.';


--
-- Name: COLUMN clocks.generation; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.clocks.generation IS 'The table''s generation when the length last changed.';


--
-- Name: COLUMN clocks.key_spelling; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.clocks.key_spelling IS 'The key as its device encoded it, if PostgreSQL would spell it otherwise.';


--
-- Name: COLUMN clocks.cells; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.clocks.cells IS 'By column name: [writes since born, stamp, writer, spelling, hash of the value spelled]. A column without an entry is as born.';


--
-- Name: cluster_identity(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.cluster_identity() RETURNS text
    LANGUAGE sql STABLE
    RETURN concat_ws(':'::text, (pg_control_system()).system_identifier, ('syncgate.clocks'::regclass)::oid);


--
-- Name: column_hashes(integer, name, bigint[]); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.column_hashes(p_table integer, p_column name, p_ids bigint[]) RETURNS SETOF bigint
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET row_security TO 'off'
    AS $_$
DECLARE
  v_relation regclass;
BEGIN
  PERFORM syncgate.require_gateway();
  SELECT relation INTO v_relation FROM syncgate.tables WHERE id = p_table;
  IF row_security_active(v_relation) OR NOT has_table_privilege(v_relation, 'SELECT') THEN
    RETURN NEXT NULL;
    RETURN;
  END IF;
  RETURN QUERY EXECUTE (
    SELECT format($sql$
      SELECT hashtextextended(r.value, 0)
      FROM (SELECT key COLLATE "default" FROM syncgate.clocks WHERE id = ANY ($1) AND length %% 2 = 1 OFFSET 0) AS c (key),
        LATERAL (SELECT t.%I::text FROM %s t WHERE %s LIMIT 1) AS r (value)
      WHERE r.value IS NOT NULL$sql$,
      p_column, v_relation, string_agg(format('t.%I = %s::%s',
        attname, CASE WHEN parts = 1 THEN 'c.key' ELSE format('(c.key::text[])[%s]', place) END, format_type(atttypid, -1)), ' AND '))
    FROM (
      SELECT attname, atttypid, row_number() OVER (ORDER BY attnum) AS place, cardinality(conkey) AS parts
      FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid AND attnum = ANY (conkey)
      WHERE conrelid = v_relation AND contype = 'p') AS key)
  USING p_ids;
END $_$;


--
-- Name: FUNCTION column_hashes(p_table integer, p_column name, p_ids bigint[]); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.column_hashes(p_table integer, p_column name, p_ids bigint[]) IS 'Hashes of one column of some rows, by which a gateway chooses the streams to ask. One NULL if the owner cannot see every row.';


--
-- Name: create_triggers(regclass, integer); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.create_triggers(p_relation regclass, p_table integer) RETURNS void
    LANGUAGE plpgsql
    AS $_$
DECLARE
  -- Statement triggers are cheaper, but would miss a write made straight to a partition.
  v_by_row CONSTANT boolean := (SELECT relkind = 'p' FROM pg_class WHERE oid = p_relation);
  v_event  text;
  v_rows   text;
BEGIN
  FOR v_event, v_rows IN VALUES
    ('insert', 'REFERENCING NEW TABLE AS new_rows'),
    ('update', 'REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows'),
    ('delete', 'REFERENCING OLD TABLE AS old_rows'),
    ('truncate', '')
  LOOP
    EXECUTE format('CREATE OR REPLACE TRIGGER syncgate_%s AFTER %1$s ON %s %s EXECUTE FUNCTION syncgate.capture(%s)',
      v_event, p_relation, CASE WHEN v_by_row AND v_event <> 'truncate' THEN 'FOR EACH ROW' ELSE v_rows END, p_table);
    -- Also under session_replication_role = replica, which bulk loaders set.
    EXECUTE format('ALTER TABLE %s ENABLE ALWAYS TRIGGER syncgate_%s', p_relation, v_event);
  END LOOP;
END $_$;


--
-- Name: declare_dependencies(regclass, regclass[]); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.declare_dependencies(p_relation regclass, p_dependencies regclass[]) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $_$
DECLARE
  v_table      CONSTANT integer := (SELECT id FROM syncgate.tables WHERE relation = p_relation);
  v_dependency record;
BEGIN
  IF v_table IS NULL THEN
    RAISE undefined_table USING MESSAGE = format('%s does not sync; enable it first', p_relation);
  END IF;
  -- The new xmin tells gateways to look again.
  UPDATE syncgate.tables SET ready = ready WHERE id = v_table;
  DELETE FROM syncgate.declarations WHERE table_id = v_table;
  IF p_dependencies IS NULL THEN
    RETURN;
  END IF;
  INSERT INTO syncgate.declarations VALUES (v_table, p_dependencies);
  FOR v_dependency IN SELECT oid::regclass AS name, relkind FROM pg_class WHERE oid = ANY (p_dependencies) LOOP
    IF v_dependency.relkind NOT IN ('r', 'p') THEN
      RAISE wrong_object_type USING MESSAGE = format('%s is not a table; declare the tables that it reads', v_dependency.name);
    END IF;
    EXECUTE format($sql$
      CREATE OR REPLACE TRIGGER syncgate_touch AFTER INSERT OR UPDATE OR DELETE ON %1$s FOR EACH %2$s EXECUTE FUNCTION syncgate.touch(%3$L);
      CREATE OR REPLACE TRIGGER syncgate_touch_all AFTER TRUNCATE ON %1$s EXECUTE FUNCTION syncgate.touch(%3$L);
      ALTER TABLE %1$s ENABLE ALWAYS TRIGGER syncgate_touch, ENABLE ALWAYS TRIGGER syncgate_touch_all$sql$,
      v_dependency.name, CASE v_dependency.relkind WHEN 'p' THEN 'ROW' ELSE 'STATEMENT' END, md5(v_dependency.name::text));
  END LOOP;
END $_$;


--
-- Name: FUNCTION declare_dependencies(p_relation regclass, p_dependencies regclass[]); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.declare_dependencies(p_relation regclass, p_dependencies regclass[]) IS 'Public. Vouches that who may read a table depends only on its rows, the claims and these tables. NULL takes that back.';


--
-- Name: describe_columns(oid, jsonb); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.describe_columns(p_relation oid, p_column_names jsonb) RETURNS jsonb
    LANGUAGE sql STABLE
    AS $$
  SELECT jsonb_agg(jsonb_build_object(
    'name', attname,
    'formerNames', p_column_names -> attname::text,
    'declaredType', format_type(atttypid, atttypmod),
    'type', syncgate.describe_type(atttypid),
    'key', (
      SELECT jsonb_build_object(
        'position', array_position(k.conkey, attnum),
        'equality', format('OPERATOR(%s.%s)', o.oprnamespace::regnamespace, o.oprname),
        'leakproof', (SELECT proleakproof FROM pg_proc WHERE oid = o.oprcode))
      FROM pg_index i JOIN pg_opclass c ON c.oid = i.indclass[array_position(k.conkey, attnum) - 1]
      JOIN pg_amop m ON m.amopfamily = c.opcfamily AND m.amoplefttype = c.opcintype AND m.amoprighttype = c.opcintype AND m.amopstrategy = 3
      JOIN pg_operator o ON o.oid = m.amopopr WHERE i.indexrelid = k.conindid),
    'notNull', attnotnull,
    'hasDefault', atthasdef OR attidentity <> '',
    'default', CASE WHEN attgenerated = '' THEN (SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum) END,
    'generated', attgenerated <> '' OR attidentity = 'a' AND attnum <> ALL (k.conkey)) ORDER BY attnum)
  FROM pg_attribute LEFT JOIN pg_constraint k ON k.conrelid = attrelid AND k.contype = 'p'
  WHERE attrelid = p_relation AND attnum > 0 AND NOT attisdropped
$$;


--
-- Name: describe_parents(oid); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.describe_parents(p_relation oid) RETURNS jsonb
    LANGUAGE sql STABLE
    AS $$
  SELECT jsonb_agg(jsonb_build_object(
    'tableID', parent.id,
    'columns', (
      SELECT jsonb_agg(jsonb_build_object(
        'child', c.attname, 'parent', p.attname, 'equality', format('OPERATOR(%s.%s)', o.oprnamespace::regnamespace, o.oprname)))
      FROM unnest(f.conkey, f.confkey, f.conpfeqop) AS pair (child, parent, equality)
      JOIN pg_attribute c ON c.attrelid = f.conrelid AND c.attnum = pair.child
      JOIN pg_attribute p ON p.attrelid = f.confrelid AND p.attnum = pair.parent
      JOIN pg_operator o ON o.oid = pair.equality)) ORDER BY f.conname)
  FROM pg_constraint f JOIN syncgate.tables parent ON parent.relation = f.confrelid
  WHERE f.conrelid = p_relation AND f.contype = 'f'
$$;


--
-- Name: describe_type(oid); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.describe_type(p_type oid) RETURNS jsonb
    LANGUAGE plpgsql STABLE
    AS $$
DECLARE
  v_type pg_type;
BEGIN
  SELECT * INTO v_type FROM pg_type WHERE oid = p_type;
  IF v_type.typtype = 'd' THEN
    RETURN syncgate.describe_type(v_type.typbasetype);
  END IF;
  RETURN jsonb_build_object(
    'oid', p_type::bigint,
    'name', format_type(p_type, -1),
    'textual', v_type.typtype = 'e' OR v_type.typcategory = 'S',
    'element', CASE WHEN (SELECT typarray FROM pg_type WHERE oid = v_type.typelem AND typdelim = ',') = p_type
      THEN syncgate.describe_type(v_type.typelem) END);
END $$;


--
-- Name: FUNCTION describe_type(p_type oid); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.describe_type(p_type oid) IS 'A type without its domains and modifiers, to which a cast never cuts a value short.';


--
-- Name: drop_rejections(bigint[]); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.drop_rejections(p_ids bigint[]) RETURNS bigint
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
  v_count bigint;
BEGIN
  PERFORM syncgate.require_gateway();
  -- A request that is retrying one of these rows would store it again.
  PERFORM syncgate.lock_device(subject, site) FROM (
    SELECT * FROM syncgate.devices WHERE id IN (SELECT device_id FROM syncgate.rejections WHERE id = ANY (p_ids)) ORDER BY id) AS d;
  DELETE FROM syncgate.rejections WHERE id = ANY (p_ids);
  GET DIAGNOSTICS v_count = ROW_COUNT;
  RETURN v_count;
END $$;


--
-- Name: drop_triggers(regclass); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.drop_triggers(p_relation regclass) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
  v_name name;
BEGIN
  FOR v_name IN
    SELECT tgname FROM pg_trigger WHERE tgrelid = p_relation AND tgfoid = ANY ('{syncgate.capture(),syncgate.lift_version()}'::regprocedure[])
  LOOP
    EXECUTE format('DROP TRIGGER %I ON %s', v_name, p_relation);
  END LOOP;
END $$;


--
-- Name: extension_catalogue(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.extension_catalogue() RETURNS jsonb
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  RETURN jsonb_build_object(
    'fingerprint', syncgate.extension_fingerprint(),
    'schema', syncgate.extension_schema()::text,
    'sites', (SELECT min(oid::regclass::text) FROM pg_class WHERE relname = 'cloudsync_site_id'),
    'tables', (
      SELECT jsonb_agg(jsonb_build_object(
        'oid', c.oid::bigint, 'name', c.relname, 'schema', n.nspname, 'relation', relation::text, 'clocks', clocks::text,
        'columns', syncgate.describe_columns(c.oid, '{}'),
        'parents', (
          SELECT jsonb_agg(jsonb_build_object('table', f.confrelid::bigint, 'columns', ARRAY(
            SELECT attname FROM unnest(f.conkey, f.confkey) AS pair (child, parent)
            JOIN pg_attribute ON attrelid = c.oid AND attnum = pair.child ORDER BY pair.parent)))
          FROM pg_constraint f WHERE f.conrelid = c.oid AND f.contype = 'f')) ORDER BY c.oid)
      FROM syncgate.extension_tables() JOIN pg_class c ON c.oid = relation JOIN pg_namespace n ON n.oid = c.relnamespace));
END $$;


--
-- Name: extension_enable(regclass); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.extension_enable(p_relation regclass) RETURNS void
    LANGUAGE plpgsql
    AS $_$
DECLARE
  v_table     pg_catalog.pg_class;
  v_obstacle  text := syncgate.obstacle(p_relation);
  v_statement text;
BEGIN
  IF syncgate.extension_schema() IS NULL THEN
    RAISE undefined_object USING MESSAGE = 'the database does not have the extension cloudsync';
  END IF;
  SELECT * INTO v_table FROM pg_class WHERE oid = p_relation;
  v_obstacle := coalesce(v_obstacle, CASE
    WHEN v_table.relname !~ '^[a-z_][a-z0-9_]{0,32}$' THEN 'the extension takes lower-case ASCII names of up to 33 characters'
    WHEN EXISTS (SELECT FROM syncgate.extension_tables() JOIN pg_class c ON c.oid = relation WHERE c.relnamespace <> v_table.relnamespace)
      THEN 'the extension syncs the tables of one schema only' END);
  IF v_obstacle IS NOT NULL THEN
    RAISE invalid_table_definition USING MESSAGE = format('%s cannot sync: %s', p_relation, v_obstacle);
  END IF;
  IF NOT EXISTS (SELECT FROM pg_event_trigger WHERE evtname = 'app_schema_change') AND current_setting('is_superuser') = 'off' THEN
    RAISE insufficient_privilege USING
      MESSAGE = 'the extension creates an event trigger with its first table, which takes a superuser',
      HINT = 'Enable this table as a superuser, or choose the built-in engine with SYNCGATE_ENGINE=builtin.';
  END IF;

  IF v_table.relnamespace <> current_schema::text::regnamespace THEN
    PERFORM syncgate.call_extension(format('cloudsync_set_schema(%L)', nspname)) FROM pg_namespace WHERE oid = v_table.relnamespace;
  END IF;
  -- The flags allow integer keys, and NOT NULL columns without a default.
  IF NOT EXISTS (SELECT FROM syncgate.list_tables() WHERE oid = p_relation AND ready) THEN
    PERFORM syncgate.call_extension(format('cloudsync_init(%L, ''cls'', 3)', v_table.relname));
  END IF;
  -- The condition ties the trigger to the extension, so that dropping that drops this too.
  EXECUTE format($sql$
    CREATE OR REPLACE TRIGGER syncgate_version BEFORE INSERT OR UPDATE OR DELETE ON %s
    FOR EACH STATEMENT WHEN (NOT %s.cloudsync_is_sync(%L)) EXECUTE FUNCTION syncgate.lift_version()$sql$,
    p_relation, syncgate.extension_schema(), v_table.relname);
  FOR v_statement IN
    SELECT statement FROM syncgate.extension_tables(), syncgate.extension_grants(relation) WITH ORDINALITY
    WHERE NOT granted GROUP BY statement ORDER BY min(ordinality)
  LOOP
    EXECUTE v_statement;
  END LOOP;
END $_$;


--
-- Name: FUNCTION extension_enable(p_relation regclass); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.extension_enable(p_relation regclass) IS 'Hands a table to the extension, and grants what the roles of every synced table now need.';


--
-- Name: extension_fingerprint(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.extension_fingerprint() RETURNS bigint
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  RETURN syncgate.fingerprint(ARRAY(
    SELECT unnest(ARRAY[relation::oid, clocks, relnamespace]) FROM syncgate.extension_tables() JOIN pg_class ON oid = relation
    UNION ALL SELECT oid FROM pg_class WHERE relname LIKE 'cloudsync\_%' OR relname = 'app_schema_version'), '{}', ARRAY(
    SELECT oid FROM pg_proc WHERE proname BETWEEN 'cloudsync_' AND 'cloudsync`' AND pronamespace = syncgate.extension_schema()));
END $$;


--
-- Name: extension_grants(regclass); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.extension_grants(p_relation regclass) RETURNS TABLE(statement text, granted boolean)
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT g.* FROM (
    SELECT (aclexplode(coalesce(relacl, acldefault('r', relowner)))).grantee FROM pg_class WHERE oid = p_relation
    UNION SELECT (aclexplode(attacl)).grantee FROM pg_attribute WHERE attrelid = p_relation) AS users,
    syncgate.extension_grants_to(p_relation, users.grantee) AS g;
END $$;


--
-- Name: FUNCTION extension_grants(p_relation regclass); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.extension_grants(p_relation regclass) IS 'The grants that the roles which may use a table need, and whether they have them.';


--
-- Name: extension_grants_to(regclass, oid); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.extension_grants_to(p_relation regclass, p_role oid) RETURNS TABLE(statement text, granted boolean)
    LANGUAGE sql STABLE
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
  SELECT format('GRANT %s ON %s %s TO %s;', string_agg(privilege, ', '), kind, object, CASE p_role WHEN 0 THEN 'PUBLIC' ELSE p_role::regrole::text END),
    bool_and(CASE kind
      WHEN 'SCHEMA' THEN has_schema_privilege(name, object::regnamespace::oid, privilege)
      WHEN 'TABLE' THEN has_table_privilege(name, object, privilege)
      WHEN 'SEQUENCE' THEN has_sequence_privilege(name, object, privilege)
      ELSE has_function_privilege(name, object, privilege) END)
  FROM syncgate.extension_needs(p_relation), LATERAL (SELECT CASE p_role WHEN 0 THEN 'public' ELSE pg_get_userbyid(p_role) END) AS r (name)
  GROUP BY kind, object ORDER BY kind <> 'SCHEMA', kind, object
$$;


--
-- Name: extension_missing_grant(regclass, name); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.extension_missing_grant(p_relation regclass, p_role name) RETURNS text
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN (
    SELECT min(statement) FROM syncgate.extension_grants_to(p_relation, (SELECT oid FROM pg_roles WHERE rolname = p_role))
    -- The extension raises an error for a function, but stays silent about these.
    WHERE NOT granted AND statement !~ '^GRANT EXECUTE');
END $$;


--
-- Name: extension_needs(regclass); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.extension_needs(p_relation regclass) RETURNS TABLE(kind text, object text, privilege text)
    LANGUAGE sql STABLE
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
  SELECT 'SCHEMA', nspname, 'USAGE' FROM (
    SELECT syncgate.extension_schema() UNION SELECT relnamespace FROM pg_class WHERE oid = p_relation) AS s (id),
    LATERAL (SELECT id::regnamespace::text) AS n (nspname)
  UNION ALL
  SELECT 'TABLE', own.oid::regclass::text, privilege
  FROM (
    SELECT oid, relname FROM pg_class
    WHERE relname IN ('cloudsync_settings', 'cloudsync_table_settings', 'cloudsync_site_id', 'cloudsync_schema_versions',
        'app_schema_version', 'cloudsync_changes')
      OR oid = (SELECT clocks FROM syncgate.extension_tables() WHERE relation = p_relation)) AS own,
    unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) AS privilege
  WHERE own.relname <> 'cloudsync_changes' OR privilege IN ('SELECT', 'INSERT')
  UNION ALL
  -- The extension numbers each write after the highest version in all of its clock tables.
  SELECT 'TABLE', clocks::text, 'SELECT' FROM syncgate.extension_tables() WHERE relation <> p_relation
  UNION ALL
  SELECT 'SEQUENCE', oid::regclass::text, 'USAGE' FROM pg_class WHERE relname = 'cloudsync_site_id_id_seq'
  UNION ALL
  SELECT 'FUNCTION', oid::regprocedure::text, 'EXECUTE' FROM pg_proc
  WHERE pronamespace = syncgate.extension_schema() AND proname IN (
    'cloudsync_payload_apply', 'cloudsync_payload_encode', 'cloudsync_changes_select', 'cloudsync_changes_insert_trigger',
    'cloudsync_siteid', 'cloudsync_pk_encode', 'cloudsync_encode_value',
    -- Its triggers and its own queries call these as the caller.
    'cloudsync_is_sync', 'cloudsync_pk_decode', 'cloudsync_db_version_next', 'cloudsync_seq', 'cloudsync_int8_to_bool',
    'cloudsync_insert', 'cloudsync_update', 'cloudsync_delete')
$$;


--
-- Name: FUNCTION extension_needs(p_relation regclass); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.extension_needs(p_relation regclass) IS 'The least that a role needs of the extension''s objects to sync a table.';


--
-- Name: extension_schema(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.extension_schema() RETURNS regnamespace
    LANGUAGE sql STABLE
    RETURN (SELECT pg_extension.extnamespace FROM pg_extension WHERE (pg_extension.extname = 'cloudsync'::name));


--
-- Name: extension_tables(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.extension_tables() RETURNS TABLE(relation regclass, clocks regclass)
    LANGUAGE sql STABLE
    AS $$
  SELECT t.oid, c.oid FROM pg_catalog.pg_class c
  JOIN pg_catalog.pg_class t ON t.relnamespace = c.relnamespace AND t.relname = pg_catalog.left(c.relname, -10)::name
  WHERE c.relname LIKE '%\_cloudsync' AND c.relkind = 'r'
    AND EXISTS (SELECT FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attname = 'col_version') AND syncgate.extension_schema() IS NOT NULL
  ORDER BY t.oid
$$;


--
-- Name: find_known_keys(bigint, bigint[]); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.find_known_keys(p_device bigint, p_digests bigint[]) RETURNS SETOF bigint
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY SELECT digest FROM syncgate.known_keys WHERE device_id = p_device AND digest = ANY (p_digests);
END $$;


--
-- Name: find_transfer(bytea, boolean); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.find_transfer(p_digest bytea, p_with_data boolean) RETURNS TABLE(subject text, site bytea, state text, size integer, data bytea)
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT t.subject, t.site, t.state, coalesce(octet_length(t.data), 0), CASE WHEN p_with_data THEN t.data END
  FROM syncgate.transfers t WHERE t.token_digest = p_digest AND syncgate.transfer_is_fresh(t.created_at);
END $$;


--
-- Name: fingerprint(oid[], oid[], oid[]); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.fingerprint(p_relations oid[], p_types oid[], p_functions oid[]) RETURNS bigint
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_bitmapscan TO 'off'
    AS $$
DECLARE
  v_editions xid[];
BEGIN
  PERFORM syncgate.require_gateway();
  -- Every change to a catalogue row gives it a new xmin, and so does a restore.
  v_editions := ARRAY(
    SELECT xmin FROM syncgate.tables
    UNION ALL SELECT xmin FROM syncgate.schema_version
    UNION ALL SELECT xmin FROM pg_class WHERE oid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_attribute WHERE attrelid = ANY (p_relations) AND attnum > 0
    UNION ALL SELECT xmin FROM pg_constraint WHERE conrelid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_trigger WHERE tgrelid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_policy WHERE polrelid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_rewrite WHERE ev_class = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_inherits WHERE inhparent = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_proc WHERE oid = ANY (p_functions)
    UNION ALL SELECT xmin FROM pg_namespace WHERE oid = ANY (p_relations)
    UNION ALL SELECT xmin FROM pg_extension
    UNION ALL SELECT xmin FROM pg_auth_members
    UNION ALL SELECT (hashtext(concat(rolname, rolsuper, rolbypassrls, rolinherit)) & 2147483647)::text::xid
      FROM pg_roles WHERE rolsuper OR rolbypassrls OR NOT rolinherit
        OR oid = ANY (ARRAY(SELECT relowner FROM pg_class WHERE oid = ANY (p_relations))));
  IF p_types <> '{}' THEN
    v_editions := v_editions || ARRAY(
      SELECT xmin FROM pg_enum WHERE enumtypid = ANY (p_types) UNION ALL SELECT xmin FROM pg_type WHERE oid = ANY (p_types));
  END IF;
  -- A sum, because the order of the rows depends on the plan.
  RETURN (SELECT sum(hash_array(ARRAY[edition])) FROM unnest(v_editions) AS edition);
END $$;


--
-- Name: finish_capture(integer); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.finish_capture(p_table integer) RETURNS void
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  IF current_setting('transaction_isolation') <> 'read committed' THEN
    RAISE 'enable tables in a READ COMMITTED transaction: an older snapshot could miss rows';
  END IF;
  PERFORM syncgate.rescan(id, relation) FROM syncgate.tables WHERE id = p_table AND NOT ready;
  UPDATE syncgate.tables SET ready = true WHERE id = p_table AND NOT ready;
END $$;


--
-- Name: FUNCTION finish_capture(p_table integer); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.finish_capture(p_table integer) IS 'The last step of enabling a table: every row gets a clock, and the table is served.';


--
-- Name: fixed_text(anyelement); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.fixed_text(p_value anyelement) RETURNS text
    LANGUAGE sql STABLE STRICT
    SET "TimeZone" TO 'UTC'
    SET "DateStyle" TO 'ISO, YMD'
    SET "IntervalStyle" TO 'iso_8601'
    SET extra_float_digits TO '1'
    SET bytea_output TO 'hex'
    SET lc_monetary TO 'C'
    AS $$SELECT p_value::pg_catalog.text$$;


--
-- Name: FUNCTION fixed_text(p_value anyelement); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.fixed_text(p_value anyelement) IS 'A value''s text form, whatever the session''s settings are.';


--
-- Name: fixed_value(text, anyelement); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.fixed_value(p_text text, p_type anyelement) RETURNS anyelement
    LANGUAGE plpgsql STABLE
    SET "TimeZone" TO 'UTC'
    SET "DateStyle" TO 'ISO, YMD'
    SET "IntervalStyle" TO 'iso_8601'
    SET lc_monetary TO 'C'
    AS $_$
DECLARE
  v_result ALIAS FOR $0;
BEGIN
  v_result := p_text;
  RETURN v_result;
END $_$;


--
-- Name: FUNCTION fixed_value(p_text text, p_type anyelement); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.fixed_value(p_text text, p_type anyelement) IS 'The inverse of fixed_text, for the type of the second argument.';


--
-- Name: fold_touches(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.fold_touches() RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  WITH folded AS (
    DELETE FROM syncgate.touches WHERE (source, backend) IN (
      SELECT source, backend FROM syncgate.touches
      WHERE backend <> 0 AND source IN (SELECT source FROM syncgate.touches GROUP BY source HAVING count(*) > 200)
      FOR UPDATE SKIP LOCKED)
    RETURNING source)
  INSERT INTO syncgate.touches SELECT source, 0, pg_current_xact_id() FROM folded GROUP BY source
  ON CONFLICT (source, backend) DO UPDATE SET stamp = excluded.stamp;
END $$;


--
-- Name: FUNCTION fold_touches(); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.fold_touches() IS 'Replaces the rows that past backends left in touches with one new touch.';


--
-- Name: forget_device(bigint); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.forget_device(p_id bigint) RETURNS boolean
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  PERFORM syncgate.lock_device(subject, site) FROM syncgate.devices WHERE id = p_id;
  DELETE FROM syncgate.devices WHERE id = p_id;
  RETURN FOUND;
END $$;


--
-- Name: gateway(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.gateway() RETURNS void
    LANGUAGE sql
    AS $$$$;


--
-- Name: FUNCTION gateway(); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.gateway() IS 'Does nothing. EXECUTE on it is what makes a login a gateway.';


--
-- Name: has_stray_writes(integer, jsonb); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.has_stray_writes(p_table integer, p_columns jsonb) RETURNS boolean
    LANGUAGE sql STABLE
    AS $$
  SELECT EXISTS (
    SELECT FROM syncgate.clocks
    WHERE table_id = p_table AND stamp > '0'
      AND cells - ARRAY(SELECT c ->> 'name' FROM jsonb_array_elements(p_columns) AS c) <> '{}')
$$;


--
-- Name: FUNCTION has_stray_writes(p_table integer, p_columns jsonb); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.has_stray_writes(p_table integer, p_columns jsonb) IS 'Whether a write is recorded under a name that none of these columns has, as when one was renamed twice unobserved.';


--
-- Name: hasten_retry(bigint); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.hasten_retry(p_device bigint) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  UPDATE syncgate.devices SET retry_at = now() WHERE id = p_device AND retry_at > now();
END $$;


--
-- Name: installed_version(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.installed_version() RETURNS integer
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN (SELECT version FROM syncgate.schema_version);
END $$;


--
-- Name: is_gateway(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.is_gateway() RETURNS boolean
    LANGUAGE sql STABLE
    RETURN has_function_privilege(SESSION_USER, ('syncgate.gateway()'::regprocedure)::oid, 'EXECUTE'::text);


--
-- Name: keep_ghosts(bigint, integer, text[], bigint[]); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.keep_ghosts(p_device bigint, p_table integer, p_keys text[], p_lengths bigint[]) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  INSERT INTO syncgate.ghosts AS g (device_id, table_id, key, length)
  SELECT p_device, p_table, key, max(length) FROM unnest(p_keys, p_lengths) AS k (key, length) GROUP BY key
  ON CONFLICT (device_id, table_id, key) DO UPDATE SET length = greatest(g.length, excluded.length);
END $$;


--
-- Name: keep_rejections(bigint, text[], text[], text[], text[], boolean[], bytea[]); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.keep_rejections(p_device bigint, p_tables text[], p_reasons text[], p_messages text[], p_causes text[], p_will_retry boolean[], p_changes bytea[]) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  DELETE FROM syncgate.rejections
  WHERE device_id = p_device AND will_retry AND digest NOT IN (SELECT sha256(c) FROM unnest(p_changes) AS c);

  INSERT INTO syncgate.rejections AS kept (device_id, table_name, reason, message, cause, will_retry, changes)
  SELECT p_device, r.* FROM unnest(p_tables, p_reasons, p_messages, p_causes, p_will_retry, p_changes) AS r
  ON CONFLICT (device_id, digest) DO UPDATE
  SET reason = coalesce(nullif(excluded.reason, ''), kept.reason), message = excluded.message, cause = excluded.cause,
      will_retry = excluded.will_retry, attempts = kept.attempts + 1;

  -- The very next pull tries again. After that the wait doubles, from one second to about four minutes.
  UPDATE syncgate.devices SET retry_at = (
    SELECT now() + interval '1 second' * (2 ^ least(min(attempts) - 1, 8) - 1)
    FROM syncgate.rejections WHERE device_id = p_device AND will_retry HAVING count(*) > 0)
  WHERE id = p_device;
END $$;


--
-- Name: FUNCTION keep_rejections(p_device bigint, p_tables text[], p_reasons text[], p_messages text[], p_causes text[], p_will_retry boolean[], p_changes bytea[]); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.keep_rejections(p_device bigint, p_tables text[], p_reasons text[], p_messages text[], p_causes text[], p_will_retry boolean[], p_changes bytea[]) IS 'Stores refused rows. Every waiting row has just been tried, so those that are not among them have been resolved.';


--
-- Name: key_expression(oid, text); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.key_expression(p_relation oid, p_alias text) RETURNS text
    LANGUAGE plpgsql STABLE
    AS $$
DECLARE
  v_parts text[];
BEGIN
  SELECT array_agg(format(
      CASE WHEN a.atttypid = ANY ('{text,varchar,int2,int4,int8,uuid}'::regtype[])
        THEN '%I.%I::pg_catalog.text' ELSE 'syncgate.fixed_text(%I.%I)' END || ' COLLATE pg_catalog."C"',
      p_alias, a.attname) ORDER BY a.attnum)
  INTO v_parts
  FROM pg_constraint k JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = ANY (k.conkey)
  -- A partition may have its columns in another order.
  WHERE k.conrelid = coalesce(pg_partition_root(p_relation), p_relation) AND k.contype = 'p' AND NOT k.condeferrable;
  RETURN CASE WHEN cardinality(v_parts) = 1 THEN v_parts[1]
    ELSE 'ARRAY[' || array_to_string(v_parts, ', ') || ']::pg_catalog.text' END;
END $$;


--
-- Name: FUNCTION key_expression(p_relation oid, p_alias text); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.key_expression(p_relation oid, p_alias text) IS 'SQL for the clock key of a row, or NULL if the table has no usable primary key.';


--
-- Name: lift_version(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.lift_version() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
  EXECUTE (
    SELECT pg_catalog.format('SELECT %s.cloudsync_db_version_next(1 + greatest(0, %s))',
      syncgate.extension_schema(), pg_catalog.string_agg(pg_catalog.format('(SELECT max(db_version) FROM %s)', clocks), ', '))
    FROM syncgate.extension_tables());
  RETURN NULL;
END $$;


--
-- Name: list_devices(text, bigint, integer); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.list_devices(p_subject text, p_after bigint, p_limit integer) RETURNS TABLE(id bigint, subject text, site bytea, acknowledged bigint, rejections bigint, created_at timestamp with time zone, seen_at timestamp with time zone)
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET plan_cache_mode TO 'force_custom_plan'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT d.id, d.subject, d.site, d.acknowledged,
    (SELECT count(*) FROM syncgate.rejections WHERE device_id = d.id AND reason <> 'cancelled'), d.created_at, d.seen_at
  FROM syncgate.devices d WHERE d.id > p_after AND (p_subject = '' OR d.subject = p_subject)
  ORDER BY d.id LIMIT p_limit;
END $$;


--
-- Name: list_rejections(text, bytea, text, bigint, integer, bigint); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.list_rejections(p_subject text, p_site bytea, p_table text, p_after bigint, p_limit integer, p_bytes bigint) RETURNS TABLE(id bigint, subject text, site bytea, reason text, message text, cause text, will_retry boolean, changes bytea, attempts integer, created_at timestamp with time zone, more boolean)
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET plan_cache_mode TO 'force_custom_plan'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT r.id, r.subject, r.site, r.reason, r.message, r.cause, r.will_retry, r.changes, r.attempts, r.created_at, r.more
  FROM (
    SELECT k.*, d.subject, d.site, lead(k.id) OVER by_id IS NOT NULL AS more,
      sum(k.size) OVER by_id - k.size AS bytes_before
    FROM syncgate.rejections k JOIN syncgate.devices d ON d.id = k.device_id
    WHERE k.id > p_after AND k.reason <> 'cancelled' AND (p_subject = '' OR d.subject = p_subject) AND (p_site IS NULL OR d.site = p_site)
      AND (p_table = '' OR lower(k.table_name) = lower(p_table))
    WINDOW by_id AS (ORDER BY k.id) ORDER BY k.id LIMIT p_limit) AS r
  WHERE r.bytes_before < p_bytes ORDER BY r.id;
END $$;


--
-- Name: list_tables(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.list_tables() RETURNS TABLE(name text, relation text, engine text, ready boolean, row_security boolean, estimated_rows bigint, oid oid, problem text)
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT c.relname::text COLLATE "default", c.oid::regclass::text, s.engine, s.problem IS NULL, c.relrowsecurity,
    greatest(c.reltuples, 0)::bigint, c.oid, s.problem COLLATE "default"
  FROM (
    SELECT t.relation, 'builtin', coalesce(seen ->> 'obstacle', CASE
      WHEN NOT (seen -> 'captured')::boolean THEN 'its capture triggers are missing or disabled'
      WHEN NOT t.ready THEN 'enabling it has not finished' END)
    FROM syncgate.tables t, syncgate.observe(t.relation) AS seen
    UNION ALL
    SELECT e.relation, 'extension', (
      SELECT 'its capture triggers are missing or disabled' FROM pg_trigger
      WHERE tgrelid = e.relation AND tgname LIKE 'cloudsync\_%' AND tgenabled IN ('O', 'A') HAVING count(*) < 3)
    FROM syncgate.extension_tables() e) AS s (relation, engine, problem)
  JOIN pg_class c ON c.oid = s.relation
  ORDER BY c.relname;
END $$;


--
-- Name: lock_device(text, bytea); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.lock_device(p_subject text, p_site bytea) RETURNS void
    LANGUAGE sql
    AS $$ SELECT pg_advisory_xact_lock(hashtextextended(p_subject || encode(p_site, 'hex'), 0)) $$;


--
-- Name: new_stamps(integer[], text[], xid8, xid8[], integer); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.new_stamps(p_tables integer[], p_sources text[], p_xmax xid8, p_xip xid8[], p_limit integer) RETURNS TABLE(table_id integer, source text, ids bigint[])
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET enable_seqscan TO 'off'
    SET enable_bitmapscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT t.id, NULL, ARRAY(
    (SELECT c.id FROM syncgate.clocks c WHERE c.table_id = t.id AND c.stamp > '0' AND c.stamp >= p_xmax)
    UNION ALL
    (SELECT c.id FROM syncgate.clocks c WHERE c.table_id = t.id AND c.stamp > '0' AND c.stamp = ANY (p_xip))
    LIMIT p_limit)
  FROM unnest(p_tables) AS t (id)
  UNION ALL
  SELECT DISTINCT NULL::integer, t.source COLLATE "default", NULL::bigint[] FROM syncgate.touches t
  WHERE t.source = ANY (p_sources) AND (t.stamp >= p_xmax OR t.stamp = ANY (p_xip));
END $$;


--
-- Name: FUNCTION new_stamps(p_tables integer[], p_sources text[], p_xmax xid8, p_xip xid8[], p_limit integer); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.new_stamps(p_tables integer[], p_sources text[], p_xmax xid8, p_xip xid8[], p_limit integer) IS 'What a snapshot has not seen: up to a limit of row ids for each table, and the declared dependencies that were touched.';


--
-- Name: observe(oid); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.observe(p_relation oid) RETURNS jsonb
    LANGUAGE sql STABLE
    AS $$
  WITH part AS (
    SELECT c.oid, c.relkind, c.relfilenode,
      string_agg(g.xmin::text, ',' ORDER BY g.tgname) AS triggers,
      count(*) FILTER (WHERE g.tgenabled IN ('O', 'A')) AS enabled
    FROM pg_class c LEFT JOIN pg_trigger g ON g.tgrelid = c.oid AND g.tgfoid = 'syncgate.capture()'::regprocedure
    WHERE c.oid = ANY (p_relation || ARRAY(SELECT relid::oid FROM pg_partition_tree(p_relation)))
    GROUP BY c.oid, c.relkind, c.relfilenode)
  SELECT jsonb_build_object(
    'name', relname,
    'obstacle', syncgate.obstacle(p_relation),
    'captured', (SELECT bool_and(enabled >= CASE WHEN oid = p_relation THEN 4 ELSE 3 END) FROM part),
    -- If this changes, writes may have gone unrecorded.
    'capture', concat_ws(':', (SELECT triggers FROM part WHERE oid = p_relation),
      (SELECT oid FROM pg_constraint WHERE conrelid = p_relation AND contype = 'p')),
    'partitions', ARRAY(SELECT concat_ws(':', oid, relfilenode, triggers) FROM part WHERE oid <> p_relation ORDER BY oid),
    'files', (SELECT sum(relfilenode::bigint) FROM part),
    'columns', (
      SELECT jsonb_agg(jsonb_build_object(
        'number', attnum, 'name', attname, 'type', atttypid, 'edition', xmin::text,
        'labels', (
          SELECT jsonb_object_agg(e.oid, e.enumlabel) FROM pg_enum e WHERE e.enumtypid IN (SELECT syncgate.type_parts(atttypid))))
        ORDER BY attnum)
      FROM pg_attribute WHERE attrelid = p_relation AND attnum > 0 AND NOT attisdropped))
  FROM pg_class WHERE oid = p_relation
$$;


--
-- Name: FUNCTION observe(p_relation oid); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.observe(p_relation oid) IS 'What the catalogue says about a table that bears on its clocks, or NULL if it is gone.';


--
-- Name: obstacle(oid); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.obstacle(p_relation oid) RETURNS text
    LANGUAGE sql STABLE
    AS $$
  SELECT CASE
    WHEN relkind NOT IN ('r', 'p') THEN 'it is not a table'
    WHEN relpersistence <> 'p' THEN 'it is temporary or unlogged, so its rows can vanish unnoticed'
    WHEN relnamespace = 'syncgate'::regnamespace THEN 'it belongs to the gateway'
    WHEN relname ILIKE 'sqlite\_%' THEN 'SQLite reserves its name'
    WHEN relispartition THEN 'it is a partition; enable the partitioned table'
    WHEN relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE p_relation IN (inhrelid, inhparent))
      THEN 'it uses inheritance, under which a key need not be unique'
    WHEN NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = p_relation AND contype = 'p') THEN 'it has no primary key'
    WHEN syncgate.key_expression(p_relation, 't') IS NULL THEN 'its primary key is deferrable'
    ELSE coalesce(
      (SELECT format('its key column %I is generated or an array', a.attname)
       FROM pg_constraint k JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = ANY (k.conkey)
       JOIN pg_type t ON t.oid = a.atttypid
       WHERE k.conrelid = p_relation AND k.contype = 'p' AND (a.attgenerated <> '' OR t.typcategory = 'A') LIMIT 1),
      (SELECT format('devices cannot tell its columns %s apart', string_agg(quote_ident(attname), ' and '))
       FROM pg_attribute WHERE attrelid = p_relation AND attnum > 0 AND NOT attisdropped
       GROUP BY lower(attname COLLATE "C") HAVING count(*) > 1 LIMIT 1),
      (SELECT format('devices reserve the name of its column %I', attname)
       FROM pg_attribute WHERE attrelid = p_relation AND (lower(attname) = '__[rip]__' OR strpos(attname, chr(31)) > 0) LIMIT 1))
  END
  FROM pg_class WHERE oid = p_relation
$$;


--
-- Name: FUNCTION obstacle(p_relation oid); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.obstacle(p_relation oid) IS 'Why a table cannot sync, or NULL.';


--
-- Name: open_device(text, bytea, text, integer); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.open_device(p_subject text, p_site bytea, p_quota_key text, p_limit integer, OUT id bigint, OUT acknowledged bigint, OUT schema_hash bigint, OUT ledger_lost boolean, OUT ledger bytea, OUT has_retries boolean, OUT retry_due boolean) RETURNS record
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
  v_device syncgate.devices;
BEGIN
  PERFORM syncgate.require_gateway();
  PERFORM syncgate.lock_device(p_subject, p_site);
  SELECT * INTO v_device FROM syncgate.devices d WHERE d.subject = p_subject AND d.site = p_site;
  IF NOT FOUND THEN
    v_device := syncgate.add_device(p_subject, p_site, p_quota_key, p_limit);
  ELSIF v_device.seen_at < now() - interval '1 hour' THEN
    UPDATE syncgate.devices d SET seen_at = now() WHERE d.id = v_device.id;
  END IF;
  id := v_device.id;
  acknowledged := v_device.acknowledged;
  schema_hash := v_device.schema_hash;
  ledger_lost := v_device.ledger_lost;
  ledger := v_device.ledger;
  has_retries := v_device.retry_at IS NOT NULL;
  retry_due := has_retries AND v_device.retry_at <= now();
END $$;


--
-- Name: FUNCTION open_device(p_subject text, p_site bytea, p_quota_key text, p_limit integer, OUT id bigint, OUT acknowledged bigint, OUT schema_hash bigint, OUT ledger_lost boolean, OUT ledger bytea, OUT has_retries boolean, OUT retry_due boolean); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.open_device(p_subject text, p_site bytea, p_quota_key text, p_limit integer, OUT id bigint, OUT acknowledged bigint, OUT schema_hash bigint, OUT ledger_lost boolean, OUT ledger bytea, OUT has_retries boolean, OUT retry_due boolean) IS 'Finds or adds a device, and keeps its other requests waiting until this one ends.';


--
-- Name: read_dependencies(oid); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.read_dependencies(p_relation oid, OUT relations oid[], OUT functions oid[], OUT opaque boolean) RETURNS record
    LANGUAGE sql STABLE
    AS $$
  WITH rule AS (
    SELECT * FROM syncgate.read_rules(p_relation)
  ), called AS (
    SELECT DISTINCT p.oid, p.proname, p.pronamespace::regnamespace::text AS schema, p.provolatile
    FROM rule, regexp_matches(tree, ':(?:funcid|opfuncid|aggfnoid|winfnoid) (\d+)', 'g') AS found
    JOIN pg_proc p ON p.oid = found[1]::oid)
  SELECT
    ARRAY(SELECT DISTINCT found[1]::oid FROM rule, regexp_matches(tree, ':relid (\d+)', 'g') AS found),
    ARRAY(SELECT oid FROM called WHERE schema <> 'pg_catalog'),
    EXISTS (
      SELECT FROM called
      WHERE NOT (schema = 'pg_catalog' AND (provolatile = 'i' OR proname = 'current_setting'))
        AND NOT (schema = 'auth' AND proname IN ('jwt', 'session', 'user_id', 'uid', 'role', 'email')))
    OR EXISTS (
      SELECT FROM rule
      WHERE tree ~ '\{(TABLESAMPLECLAUSE|NEXTVALUEEXPR) '
        OR source ~ '\m(CURRENT_(DATE|TIME|TIMESTAMP|SCHEMA)|LOCALTIME|LOCALTIMESTAMP|SESSION_USER)\M'
        OR source ~ 'current_setting\((?!''(request\.(jwt\.claim|user_id''|project_id''|role'')|app\.settings\.))'
        -- These claims change with every token, so they do not count as a change of access.
        OR source ~ '[''.{,](exp|iat|nbf|jti)[''},]')
$$;


--
-- Name: read_rules(oid); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.read_rules(p_relation oid) RETURNS TABLE(tree text, source text)
    LANGUAGE sql STABLE
    AS $$
  WITH RECURSIVE rule (relation, tree, source) AS NOT MATERIALIZED (
    SELECT polrelid, polqual::text, pg_get_expr(polqual, polrelid) FROM pg_policy JOIN pg_class c ON c.oid = polrelid
    WHERE polcmd IN ('r', '*') AND c.relrowsecurity
    UNION ALL
    SELECT ev_class, ev_action::text, pg_get_viewdef(ev_class) FROM pg_rewrite WHERE ev_type = '1'
  ), reached (relation) AS (
    SELECT p_relation
    UNION
    SELECT found[1]::oid FROM reached JOIN rule USING (relation), regexp_matches(rule.tree, ':relid (\d+)', 'g') AS found)
  SELECT tree, source FROM rule WHERE relation = ANY (ARRAY(TABLE reached))
$$;


--
-- Name: FUNCTION read_rules(p_relation oid); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.read_rules(p_relation oid) IS 'A table''s read policies, and the views and policies of all that they read.';


--
-- Name: reconcile(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.reconcile() RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    SET jit TO 'off'
    AS $$
DECLARE
  v_restored boolean;
  v_table    syncgate.tables;
BEGIN
  PERFORM syncgate.require_gateway();
  SELECT identity <> syncgate.cluster_identity() INTO v_restored FROM syncgate.cluster FOR UPDATE;
  IF v_restored THEN
    UPDATE syncgate.cluster SET identity = syncgate.cluster_identity(), epoch = epoch + 1;
    -- A stamp from the old cluster may lie in this one's future, where it would look new on every pull.
    UPDATE syncgate.clocks SET stamp = '0', born = '0' WHERE stamp >= pg_snapshot_xmax(pg_current_snapshot());
  END IF;
  FOR v_table IN
    SELECT * FROM syncgate.tables
    WHERE relation IS NOT NULL AND (observed IS NULL OR observed IS DISTINCT FROM syncgate.observe(relation)) ORDER BY id
  LOOP
    PERFORM syncgate.reconcile_table(v_table, v_restored);
  END LOOP;
END $$;


--
-- Name: FUNCTION reconcile(); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.reconcile() IS 'Brings the clocks up to date with schema changes, or with a restore.';


--
-- Name: tables; Type: TABLE; Schema: syncgate; Owner: -
--

CREATE TABLE syncgate.tables (
    id integer NOT NULL,
    relation regclass,
    name text NOT NULL,
    former_names text[] DEFAULT '{}'::text[] NOT NULL,
    ready boolean DEFAULT false NOT NULL,
    observed jsonb,
    generation integer DEFAULT 0 NOT NULL,
    column_names jsonb DEFAULT '{}'::jsonb NOT NULL,
    bumps jsonb DEFAULT '{}'::jsonb NOT NULL
);


--
-- Name: TABLE tables; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON TABLE syncgate.tables IS 'Every table that syncs or once did. Clocks outlive a table, because devices still count on from them.';


--
-- Name: COLUMN tables.relation; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.tables.relation IS 'NULL once the table is disabled or dropped.';


--
-- Name: COLUMN tables.ready; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.tables.ready IS 'The rows that are older than the triggers have clocks.';


--
-- Name: COLUMN tables.observed; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.tables.observed IS 'What syncgate.observe returned when the clocks were last reconciled.';


--
-- Name: COLUMN tables.generation; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.tables.generation IS 'Counts the schema changes that may have changed values without firing a trigger.';


--
-- Name: COLUMN tables.column_names; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.tables.column_names IS 'For the name of each column, the names that it had before.';


--
-- Name: COLUMN tables.bumps; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.tables.bumps IS 'For each column name ever used, the generations that count as a write of it in all older rows.';


--
-- Name: reconcile_table(syncgate.tables, boolean); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.reconcile_table(p_table syncgate.tables, p_restored boolean) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
  v_before    CONSTANT jsonb := p_table.observed;
  v_now       CONSTANT jsonb := syncgate.observe(p_table.relation);
  v_rewritten CONSTANT boolean := v_now -> 'files' <> v_before -> 'files';
  v_unseen    boolean;
  v_rescan    boolean;
  v_column    record;
  v_former    jsonb;
  v_names     jsonb := '{}';
  v_bumps     jsonb := p_table.bumps;
  v_bumped    boolean := false;
BEGIN
  IF v_now IS NULL THEN
    UPDATE syncgate.tables SET relation = NULL, observed = NULL, ready = false WHERE id = p_table.id;
    RETURN;
  END IF;
  -- Any value may have changed: capture was interrupted, or one partition has taken the place of another.
  v_unseen := v_before IS NULL OR NOT p_restored AND (
    v_now -> 'capture' <> v_before -> 'capture' OR v_now -> 'obstacle' <> v_before -> 'obstacle'
    OR NOT (v_now -> 'partitions' @> (v_before -> 'partitions') OR v_now -> 'partitions' <@ (v_before -> 'partitions')));
  -- A TRUNCATE fires no trigger on a partition, and under an old snapshot its trigger misses some clocks.
  v_rescan := v_unseen OR v_rewritten AND NOT p_restored OR v_now -> 'partitions' <> v_before -> 'partitions';

  FOR v_column IN
    SELECT n ->> 'name' AS name, b ->> 'name' AS name_before, NOT p_restored AND (
      n -> 'type' <> b -> 'type' OR NOT n -> 'labels' @> (b -> 'labels')
      OR CASE WHEN n -> 'edition' <> b -> 'edition'
        THEN v_rewritten OR (SELECT syncgate.has_stray_writes(p_table.id, (v_now -> 'columns') || (v_before -> 'columns')))
        ELSE false END) AS converted
    FROM jsonb_array_elements(v_now -> 'columns') AS n
    -- A restore renumbers columns.
    LEFT JOIN jsonb_array_elements(v_before -> 'columns') AS b
      ON CASE WHEN p_restored THEN n -> 'name' = b -> 'name' ELSE n -> 'number' = b -> 'number' END
  LOOP
    v_former := coalesce(p_table.column_names -> coalesce(v_column.name_before, v_column.name), '[]');
    IF v_column.name_before <> v_column.name THEN
      v_former := v_former - v_column.name || to_jsonb(v_column.name_before);
    END IF;
    v_names := v_names || jsonb_build_object(v_column.name, v_former);
    IF NOT v_bumps ? v_column.name THEN
      v_bumps := v_bumps || jsonb_build_object(v_column.name, '[]'::jsonb);
      -- No device has a version under this name, but a renamed column keeps its versions.
      CONTINUE WHEN v_column.name_before IS NULL OR NOT (v_unseen OR v_column.converted);
    ELSE
      CONTINUE WHEN v_column.name_before = v_column.name AND NOT (v_unseen OR v_column.converted);
    END IF;
    v_bumps := jsonb_set(v_bumps, ARRAY[v_column.name], v_bumps -> v_column.name || to_jsonb(p_table.generation + 1));
    v_bumped := true;
    v_rescan := v_rescan OR strpos(syncgate.key_expression(p_table.relation, 't'), 't.' || quote_ident(v_column.name)) > 0;
  END LOOP;

  UPDATE syncgate.tables
  SET observed = v_now, column_names = v_names, bumps = v_bumps, generation = generation + v_bumped::integer,
      name = v_now ->> 'name', former_names = array_remove(former_names || name, v_now ->> 'name')
  WHERE id = p_table.id;
  IF v_rescan AND p_table.ready AND v_now ->> 'obstacle' IS NULL AND (v_now -> 'captured')::boolean THEN
    PERFORM syncgate.rescan(p_table.id, p_table.relation);
  END IF;
END $$;


--
-- Name: rejections_settled(bigint); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.rejections_settled(p_device bigint, OUT row_count bigint, OUT bytes bigint) RETURNS record
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  SELECT count(*), coalesce(sum(size), 0) INTO row_count, bytes
  FROM syncgate.rejections WHERE device_id = p_device AND NOT will_retry;
END $$;


--
-- Name: FUNCTION rejections_settled(p_device bigint, OUT row_count bigint, OUT bytes bigint); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.rejections_settled(p_device bigint, OUT row_count bigint, OUT bytes bigint) IS 'How much of a device''s room is taken by rows that are not tried again.';


--
-- Name: rejections_to_retry(bigint); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.rejections_to_retry(p_device bigint) RETURNS SETOF bytea
    LANGUAGE plpgsql STABLE SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY SELECT changes FROM syncgate.rejections WHERE device_id = p_device AND will_retry ORDER BY id;
END $$;


--
-- Name: repair_clocks(integer, text); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.repair_clocks(p_table integer, p_source text) RETURNS bigint
    LANGUAGE plpgsql
    SET row_security TO 'off'
    AS $$
DECLARE
  v_table  syncgate.tables;
  v_forced boolean;
  v_count  bigint;
BEGIN
  -- Repairs commute with writes, but two repairs of one row would cancel out.
  SELECT * INTO STRICT v_table FROM syncgate.tables WHERE id = p_table FOR NO KEY UPDATE;
  v_forced := row_security_active(v_table.relation);
  IF v_forced THEN
    EXECUTE format('ALTER TABLE %s NO FORCE ROW LEVEL SECURITY', v_table.relation);
  END IF;
  EXECUTE syncgate.tick_statement(p_source) USING p_table, v_table.generation, 0, pg_current_xact_id();
  GET DIAGNOSTICS v_count = ROW_COUNT;
  IF v_forced THEN
    EXECUTE format('ALTER TABLE %s FORCE ROW LEVEL SECURITY', v_table.relation);
  END IF;
  RETURN v_count;
END $$;


--
-- Name: FUNCTION repair_clocks(p_table integer, p_source text); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.repair_clocks(p_table integer, p_source text) IS 'Ticks the clocks that a query names, and counts them. It sees every row, or fails.';


--
-- Name: require_gateway(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.require_gateway() RETURNS void
    LANGUAGE plpgsql STABLE
    AS $$
BEGIN
  IF NOT syncgate.is_gateway() THEN
    RAISE insufficient_privilege USING
      MESSAGE = pg_catalog.format('the login %I is not a gateway', SESSION_USER),
      HINT = pg_catalog.format('To make it one: GRANT EXECUTE ON FUNCTION syncgate.gateway() TO %I;', SESSION_USER);
  END IF;
END $$;


--
-- Name: require_row_security(name, oid[]); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.require_row_security(p_role name, p_tables oid[]) RETURNS void
    LANGUAGE plpgsql STABLE
    AS $$
BEGIN
  IF EXISTS (SELECT FROM pg_catalog.pg_roles WHERE rolname = p_role AND (rolsuper OR rolbypassrls))
    OR EXISTS (
      SELECT FROM pg_catalog.pg_class
      WHERE oid = ANY (p_tables) AND NOT relforcerowsecurity AND pg_catalog.pg_has_role(p_role, relowner, 'USAGE'))
  THEN
    RAISE 'the role % escapes row-level security', p_role USING ERRCODE = 'SG002';
  END IF;
END $$;


--
-- Name: FUNCTION require_row_security(p_role name, p_tables oid[]); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.require_row_security(p_role name, p_tables oid[]) IS 'Raises SG002 if the role is a superuser, has BYPASSRLS, or owns one of the tables without FORCE.';


--
-- Name: rescan(integer, regclass); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.rescan(p_table integer, p_relation regclass) RETURNS bigint
    LANGUAGE sql
    AS $_$
  SELECT syncgate.repair_clocks(p_table, format($sql$
    SELECT coalesce(r.key, c.key), 1, NULL::jsonb
    FROM (SELECT %s FROM %s t) AS r (key)
    FULL JOIN (SELECT key FROM syncgate.clocks WHERE table_id = $1 AND length %% 2 = 1) AS c ON c.key = r.key
    WHERE r.key IS NULL OR c.key IS NULL$sql$, syncgate.key_expression(p_relation, 't'), p_relation))
$_$;


--
-- Name: FUNCTION rescan(p_table integer, p_relation regclass); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.rescan(p_table integer, p_relation regclass) IS 'Makes the length of every clock odd if its row exists, and even if not.';


--
-- Name: run_pre_request(text); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.run_pre_request(p_function text) RETURNS void
    LANGUAGE plpgsql
    AS $$
DECLARE
  v_function regprocedure;
BEGIN
  -- Outside the handler below: a missing function or grant is a fault in the set-up, and no verdict on the caller.
  v_function := p_function || '()';
  IF NOT pg_catalog.has_function_privilege(v_function, 'EXECUTE') THEN
    RAISE insufficient_privilege USING MESSAGE = pg_catalog.format('the role %I may not execute %s', CURRENT_USER, v_function);
  END IF;
  BEGIN
    EXECUTE 'SELECT ' || v_function;
  EXCEPTION WHEN insufficient_privilege OR raise_exception OR invalid_authorization_specification OR SQLSTATE 'PT401' OR SQLSTATE 'PT403' THEN
    RAISE '% refused the request: %', v_function, SQLERRM USING ERRCODE = 'SG003';
  END;
END $$;


--
-- Name: save_device(bigint, bigint, bigint, boolean, bytea); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.save_device(p_id bigint, p_acknowledged bigint, p_schema_hash bigint, p_ledger_lost boolean, p_ledger bytea) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  -- A device lets go of what is acknowledged, so this commit must reach the disk whatever the server's default.
  IF current_setting('synchronous_commit') = 'off' THEN
    PERFORM set_config('synchronous_commit', 'on', true);
  END IF;
  UPDATE syncgate.devices
  SET acknowledged = p_acknowledged, schema_hash = p_schema_hash, ledger_lost = p_ledger_lost,
      ledger = coalesce(p_ledger, ledger), seen_at = now()
  WHERE id = p_id;
  IF NOT FOUND THEN
    RAISE serialization_failure USING MESSAGE = 'the device was forgotten during its request';
  END IF;
END $$;


--
-- Name: stamp_clocks(bigint[], bigint[], bigint[], bytea[], text[]); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.stamp_clocks(p_ids bigint[], p_lengths bigint[], p_writers bigint[], p_key_spellings bytea[], p_cells text[]) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  UPDATE syncgate.clocks c
  SET length = s.length, stamp = pg_current_xact_id(), writer = s.writer, key_spelling = s.key_spelling, cells = s.cells::jsonb,
      born = CASE WHEN c.length = s.length THEN c.born ELSE pg_current_xact_id() END
  FROM unnest(p_ids, p_lengths, p_writers, p_key_spellings, p_cells) AS s (id, length, writer, key_spelling, cells)
  WHERE c.id = s.id;
END $$;


--
-- Name: FUNCTION stamp_clocks(p_ids bigint[], p_lengths bigint[], p_writers bigint[], p_key_spellings bytea[], p_cells text[]); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.stamp_clocks(p_ids bigint[], p_lengths bigint[], p_writers bigint[], p_key_spellings bytea[], p_cells text[]) IS 'Gives rows that the caller''s role has just written the clocks that the merge decided.';


--
-- Name: start_capture(regclass); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.start_capture(p_relation regclass) RETURNS syncgate.tables
    LANGUAGE plpgsql
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
DECLARE
  v_name     CONSTANT text := (SELECT relname FROM pg_class WHERE oid = p_relation);
  v_obstacle text := syncgate.obstacle(p_relation);
  v_table    syncgate.tables;
BEGIN
  PERFORM syncgate.reconcile();
  v_obstacle := coalesce(v_obstacle, (
    SELECT format('devices could not tell it from %s, which already syncs', relation)
    FROM syncgate.tables WHERE relation <> p_relation AND lower(name COLLATE "C") = lower(v_name COLLATE "C") LIMIT 1));
  IF v_obstacle IS NOT NULL THEN
    RAISE invalid_table_definition USING MESSAGE = format('%s cannot sync: %s', p_relation, v_obstacle);
  END IF;

  SELECT * INTO v_table FROM syncgate.tables WHERE relation = p_relation;
  IF (v_table.observed -> 'captured')::boolean THEN
    RETURN v_table;
  ELSIF NOT FOUND THEN
    -- Devices know a table by its name, and count on from the clocks of the last one that had it.
    SELECT * INTO v_table FROM syncgate.tables
    WHERE relation IS NULL AND lower(name COLLATE "C") = lower(v_name COLLATE "C") ORDER BY id DESC LIMIT 1;
  END IF;
  IF v_table.id IS NULL THEN
    INSERT INTO syncgate.tables (name) VALUES (v_name) RETURNING * INTO v_table;
  END IF;
  PERFORM syncgate.create_triggers(p_relation, v_table.id);
  UPDATE syncgate.tables SET relation = p_relation, name = v_name, ready = false WHERE id = v_table.id;
  PERFORM syncgate.reconcile();
  RETURN (SELECT t FROM syncgate.tables t WHERE id = v_table.id);
END $$;


--
-- Name: FUNCTION start_capture(p_relation regclass); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.start_capture(p_relation regclass) IS 'The first step of enabling a table: from here on, its writes are recorded.';


--
-- Name: start_transfer(bytea, text, bytea, text, bytea, integer); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.start_transfer(p_digest bytea, p_subject text, p_site bytea, p_quota_key text, p_data bytea, p_limit integer) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  -- A device works on one transfer at a time. A few more are kept for requests that it has repeated.
  DELETE FROM syncgate.transfers WHERE token_digest IN (
    SELECT token_digest FROM syncgate.transfers
    WHERE quota_key = p_quota_key AND subject = p_subject AND site = p_site
    ORDER BY created_at DESC OFFSET 7 FOR UPDATE SKIP LOCKED);
  IF p_data IS NULL AND p_limit <= (
    SELECT count(*) FROM syncgate.transfers
    WHERE quota_key = p_quota_key AND state IN ('awaited', 'uploaded') AND syncgate.transfer_is_fresh(created_at))
  THEN
    RAISE 'this caller has % uploads that were never applied, which is the limit; they expire after 15 minutes', p_limit
      USING ERRCODE = 'SG004';
  END IF;
  INSERT INTO syncgate.transfers (token_digest, subject, site, quota_key, state, data)
  VALUES (p_digest, p_subject, p_site, p_quota_key, CASE WHEN p_data IS NULL THEN 'awaited' ELSE 'download' END, p_data);
END $$;


--
-- Name: FUNCTION start_transfer(p_digest bytea, p_subject text, p_site bytea, p_quota_key text, p_data bytea, p_limit integer); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.start_transfer(p_digest bytea, p_subject text, p_site bytea, p_quota_key text, p_data bytea, p_limit integer) IS 'Stores a download, or, without data, awaits an upload.';


--
-- Name: sweep(interval); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.sweep(p_rejection_age interval) RETURNS void
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  DELETE FROM syncgate.transfers WHERE NOT syncgate.transfer_is_fresh(created_at);
  DELETE FROM syncgate.rejections WHERE NOT will_retry AND created_at < now() - p_rejection_age;
END $$;


--
-- Name: FUNCTION sweep(p_rejection_age interval); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.sweep(p_rejection_age interval) IS 'Removes expired transfers, and old rejections that are not tried again.';


--
-- Name: table_warnings(regclass); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.table_warnings(p_relation regclass) RETURNS SETOF text
    LANGUAGE sql STABLE
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
  SELECT format('%s has no row-level security, so every role with a grant reads and writes all its rows', p_relation)
  FROM pg_class WHERE oid = p_relation AND NOT relrowsecurity
  UNION ALL
  SELECT format('the key of %s counts on the number %I, so two offline devices can choose the same one, and their rows would merge; prefer a uuid',
    p_relation, a.attname)
  FROM pg_constraint k JOIN pg_attribute a ON a.attrelid = k.conrelid AND a.attnum = ANY (k.conkey)
  JOIN pg_type t ON t.oid = a.atttypid
  WHERE k.conrelid = p_relation AND k.contype = 'p' AND t.typcategory = 'N'
    AND (cardinality(k.conkey) = 1 OR a.atthasdef OR a.attidentity <> '')
    AND NOT EXISTS (SELECT FROM pg_constraint f WHERE f.conrelid = p_relation AND f.contype = 'f' AND f.conkey = k.conkey)
$$;


--
-- Name: tick_statement(text); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.tick_statement(p_source text) RETURNS text
    LANGUAGE sql IMMUTABLE
    RETURN (('
  INSERT INTO syncgate.clocks AS c (table_id, generation, writer, stamp, born, key, length, cells)
  SELECT $1, $2, $3, $4, $4, key, step, writes FROM ('::text || p_source) || ') AS source (key, step, writes)
  ON CONFLICT (key, table_id) DO UPDATE SET
    length = c.length + excluded.length,
    stamp = excluded.stamp,
    born = CASE WHEN excluded.length = 0 THEN c.born ELSE excluded.born END,
    writer = CASE WHEN excluded.length = 0 THEN c.writer ELSE excluded.writer END,
    generation = CASE WHEN excluded.length = 0 THEN c.generation ELSE excluded.generation END,
    cells = CASE WHEN excluded.length = 0 THEN syncgate.add_writes(c.cells, excluded.cells) END'::text);


--
-- Name: FUNCTION tick_statement(p_source text); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.tick_statement(p_source text) IS 'SQL that records what a query returns: a key with step 1, or with step 0 and its written cells. It takes table, generation, writer and stamp.';


--
-- Name: touch(); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.touch() RETURNS trigger
    LANGUAGE plpgsql SECURITY DEFINER
    SET search_path TO 'pg_catalog', 'pg_temp'
    AS $$
BEGIN
  INSERT INTO syncgate.touches AS t VALUES (TG_ARGV[0], pg_backend_pid(), pg_current_xact_id())
  ON CONFLICT (source, backend) DO UPDATE SET stamp = excluded.stamp WHERE t.stamp <> excluded.stamp;
  RETURN NULL;
END $$;


--
-- Name: touch_source(oid); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.touch_source(p_relation oid) RETURNS text
    LANGUAGE sql STABLE
    AS $$
  SELECT split_part(encode(min(tgargs::text)::bytea, 'escape'), '\000', 1) FROM pg_trigger
  WHERE tgrelid = p_relation AND tgfoid = 'syncgate.touch()'::regprocedure AND tgenabled IN ('O', 'A') HAVING count(*) = 2
$$;


--
-- Name: FUNCTION touch_source(p_relation oid); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.touch_source(p_relation oid) IS 'The name under which a table''s writes are in touches, or NULL if they are not.';


--
-- Name: transfer_is_fresh(timestamp with time zone); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.transfer_is_fresh(p_created_at timestamp with time zone) RETURNS boolean
    LANGUAGE sql STABLE
    RETURN (p_created_at > (now() - '00:15:00'::interval));


--
-- Name: type_parts(oid); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.type_parts(p_type oid) RETURNS SETOF oid
    LANGUAGE sql STABLE
    AS $$
  WITH RECURSIVE part (id) AS (
    SELECT p_type
    UNION
    SELECT inner_type FROM part JOIN pg_type t ON t.oid = part.id,
      unnest(ARRAY[t.typbasetype, t.typelem] || ARRAY(
        SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0)) AS inner_type
    WHERE inner_type <> 0)
  SELECT id FROM part
$$;


--
-- Name: FUNCTION type_parts(p_type oid); Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON FUNCTION syncgate.type_parts(p_type oid) IS 'A type, and the types inside it.';


--
-- Name: update_source(oid, text, text); Type: FUNCTION; Schema: syncgate; Owner: -
--

CREATE FUNCTION syncgate.update_source(p_relation oid, p_old text, p_new text) RETURNS text
    LANGUAGE plpgsql STABLE
    AS $_$
DECLARE
  v_old_key text := syncgate.key_expression(p_relation, 'o');
  v_new_key text := syncgate.key_expression(p_relation, 'n');
  v_writes  text;
BEGIN
  -- Comparing images works for types that have no equality, and tells 1.0 from 1.00.
  SELECT string_agg(format(
    'CASE WHEN record_image_eq(ROW((o.r).%1$I), ROW((n.r).%1$I)) THEN ''{}'' ELSE jsonb_build_object(%1$L, $5) END', attname), ' || ')
  INTO v_writes
  FROM pg_attribute WHERE attrelid = p_relation AND attnum > 0 AND NOT attisdropped;
  -- A changed key finds no partner, and so counts as a delete and an insert.
  RETURN format($sql$
    SELECT * FROM (
      SELECT coalesce(n.key, o.key), (n.key IS NULL OR o.key IS NULL)::integer, CASE WHEN n.key = o.key THEN %1$s END
      FROM (SELECT %2$s, o.*::%3$s FROM %4$s o) AS o (key, r)
      FULL JOIN (SELECT %5$s, n.*::%3$s FROM %6$s n) AS n (key, r) ON n.key = o.key
      OFFSET 0) AS pair (key, step, writes)
    WHERE step = 1 OR writes <> '{}'$sql$,
    v_writes, v_old_key, p_relation::regclass, p_old, v_new_key, p_new);
END $_$;


--
-- Name: items; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.items (
    id text NOT NULL,
    owner text,
    list uuid,
    body text
);


--
-- Name: lists; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.lists (
    id uuid NOT NULL,
    owner text,
    title text,
    details jsonb
);


--
-- Name: clocks_id_seq; Type: SEQUENCE; Schema: syncgate; Owner: -
--

ALTER TABLE syncgate.clocks ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME syncgate.clocks_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: cluster; Type: TABLE; Schema: syncgate; Owner: -
--

CREATE TABLE syncgate.cluster (
    identity text NOT NULL,
    epoch integer NOT NULL
);


--
-- Name: TABLE cluster; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON TABLE syncgate.cluster IS 'Where the stamps were made. Each restore starts a new epoch, in which devices are owed everything.';


--
-- Name: declarations; Type: TABLE; Schema: syncgate; Owner: -
--

CREATE TABLE syncgate.declarations (
    table_id integer NOT NULL,
    dependencies regclass[] NOT NULL
);


--
-- Name: TABLE declarations; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON TABLE syncgate.declarations IS 'The owner''s word that a table''s read policies depend on the claims and on these tables alone.';


--
-- Name: devices_id_seq; Type: SEQUENCE; Schema: syncgate; Owner: -
--

ALTER TABLE syncgate.devices ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME syncgate.devices_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: gateway_clocks; Type: VIEW; Schema: syncgate; Owner: -
--

CREATE VIEW syncgate.gateway_clocks AS
 SELECT clocks.id,
    clocks.length,
    clocks.stamp,
    clocks.born,
    clocks.writer,
    clocks.table_id,
    clocks.generation,
    clocks.key,
    clocks.key_spelling,
    clocks.cells
   FROM syncgate.clocks
  WHERE ( SELECT syncgate.is_gateway() AS is_gateway);


--
-- Name: ghosts; Type: TABLE; Schema: syncgate; Owner: -
--

CREATE TABLE syncgate.ghosts (
    device_id bigint NOT NULL,
    table_id integer NOT NULL,
    key text NOT NULL COLLATE pg_catalog."C",
    length bigint NOT NULL
);
ALTER TABLE ONLY syncgate.ghosts ALTER COLUMN key SET STATISTICS 0;


--
-- Name: TABLE ghosts; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON TABLE syncgate.ghosts IS 'Keys that a device has deleted and the server never had. A row that appears later must outrank the delete.';


--
-- Name: gateway_ghosts; Type: VIEW; Schema: syncgate; Owner: -
--

CREATE VIEW syncgate.gateway_ghosts AS
 SELECT ghosts.device_id,
    ghosts.table_id,
    ghosts.key,
    ghosts.length
   FROM syncgate.ghosts
  WHERE ( SELECT syncgate.is_gateway() AS is_gateway);


--
-- Name: known_keys; Type: TABLE; Schema: syncgate; Owner: -
--

CREATE TABLE syncgate.known_keys (
    device_id bigint NOT NULL,
    digest bigint NOT NULL
);


--
-- Name: TABLE known_keys; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON TABLE syncgate.known_keys IS 'Digests of the rows that a device has ever had on the extension engine. It gets no other tombstones.';


--
-- Name: rejections; Type: TABLE; Schema: syncgate; Owner: -
--

CREATE TABLE syncgate.rejections (
    id bigint NOT NULL,
    device_id bigint NOT NULL,
    table_name text NOT NULL,
    reason text NOT NULL,
    message text NOT NULL,
    cause text NOT NULL,
    will_retry boolean NOT NULL,
    changes bytea NOT NULL,
    digest bytea GENERATED ALWAYS AS (sha256(changes)) STORED NOT NULL,
    size integer GENERATED ALWAYS AS (GREATEST(octet_length(changes), ((((get_byte(changes, 8) << 24) + (get_byte(changes, 9) << 16)) + (get_byte(changes, 10) << 8)) + get_byte(changes, 11)))) STORED NOT NULL,
    attempts integer DEFAULT 1 NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);


--
-- Name: COLUMN rejections.cause; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.rejections.cause IS 'PostgreSQL''s own message. It may quote other rows, so devices never see it.';


--
-- Name: COLUMN rejections.changes; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.rejections.changes IS 'A payload with the cells of one row, exactly as they were sent.';


--
-- Name: rejections_id_seq; Type: SEQUENCE; Schema: syncgate; Owner: -
--

ALTER TABLE syncgate.rejections ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME syncgate.rejections_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: schema_version; Type: TABLE; Schema: syncgate; Owner: -
--

CREATE TABLE syncgate.schema_version (
    version integer NOT NULL
);


--
-- Name: tables_id_seq; Type: SEQUENCE; Schema: syncgate; Owner: -
--

ALTER TABLE syncgate.tables ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME syncgate.tables_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: touches; Type: TABLE; Schema: syncgate; Owner: -
--

CREATE TABLE syncgate.touches (
    source text NOT NULL COLLATE pg_catalog."C",
    backend integer NOT NULL,
    stamp xid8 NOT NULL
)
WITH (fillfactor='50');


--
-- Name: TABLE touches; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON TABLE syncgate.touches IS 'The last write to a declared dependency. There is a row for each backend, so that writers share none.';


--
-- Name: transfers; Type: TABLE; Schema: syncgate; Owner: -
--

CREATE UNLOGGED TABLE syncgate.transfers (
    token_digest bytea NOT NULL,
    subject text NOT NULL COLLATE pg_catalog."C",
    site bytea NOT NULL,
    quota_key text NOT NULL COLLATE pg_catalog."C",
    state text NOT NULL,
    data bytea,
    created_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    CONSTRAINT transfers_state_check CHECK ((state = ANY (ARRAY['awaited'::text, 'uploaded'::text, 'applied'::text, 'download'::text])))
);
ALTER TABLE ONLY syncgate.transfers ALTER COLUMN data SET STORAGE EXTERNAL;


--
-- Name: COLUMN transfers.token_digest; Type: COMMENT; Schema: syncgate; Owner: -
--

COMMENT ON COLUMN syncgate.transfers.token_digest IS 'SHA-256 of the link''s token, so that reading this table gives no link.';


--
-- Data for Name: items; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.items VALUES ('plain1', 'alice', NULL, 'first');
INSERT INTO public.items VALUES ('plain2', 'alice', NULL, 'first');
INSERT INTO public.items VALUES ('plain3', 'alice', NULL, 'first');
INSERT INTO public.items VALUES ('plain4', 'alice', NULL, 'first');
INSERT INTO public.items VALUES ('plain5', 'alice', NULL, 'first');
INSERT INTO public.items VALUES ('plain6', 'alice', NULL, 'first');
INSERT INTO public.items VALUES ('private', 'bob', NULL, 'first');
INSERT INTO public.items VALUES ('edited', 'alice', NULL, 'second');
INSERT INTO public.items VALUES ('lost', 'bob', NULL, 'first');
INSERT INTO public.items VALUES ('returned', 'alice', NULL, 'first');


--
-- Data for Name: lists; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.lists VALUES ('550e8400-e29b-41d4-a716-446655440000', 'alice', 'spelled', '{"a": [2], "b": 1}');


--
-- Data for Name: clocks; Type: TABLE DATA; Schema: syncgate; Owner: -
--

INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (5, 1, '741', '741', 0, 2, 0, 'plain1', NULL, NULL);
INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (6, 1, '741', '741', 0, 2, 0, 'plain2', NULL, NULL);
INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (7, 1, '741', '741', 0, 2, 0, 'plain3', NULL, NULL);
INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (8, 1, '741', '741', 0, 2, 0, 'plain4', NULL, NULL);
INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (9, 1, '741', '741', 0, 2, 0, 'plain5', NULL, NULL);
INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (10, 1, '741', '741', 0, 2, 0, 'plain6', NULL, NULL);
INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (11, 1, '741', '741', 0, 2, 0, 'private', NULL, NULL);
INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (12, 1, '750', '750', 1, 1, 0, '550e8400-e29b-41d4-a716-446655440000', '\x010b2435353045383430302d453239422d343144342d413731362d343436363535343430303030', '{"details": [0, 750, 1, "Cw97ImIiOjEsImEiOlsyXX0=", 3961488006]}');
INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (4, 1, '750', '741', 0, 2, 0, 'edited', NULL, '{"body": [1, 750, 1]}');
INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (2, 1, '754', '741', 0, 2, 0, 'lost', NULL, '{"owner": [1, 754]}');
INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (1, 1, '759', '741', 0, 2, 0, 'returned', NULL, '{"owner": [2, 759]}');
INSERT INTO syncgate.clocks OVERRIDING SYSTEM VALUE VALUES (3, 2, '766', '766', 0, 2, 0, 'deleted', NULL, NULL);


--
-- Data for Name: cluster; Type: TABLE DATA; Schema: syncgate; Owner: -
--

INSERT INTO syncgate.cluster VALUES ('7722094088102945926:16714', 1);


--
-- Data for Name: declarations; Type: TABLE DATA; Schema: syncgate; Owner: -
--



--
-- Data for Name: devices; Type: TABLE DATA; Schema: syncgate; Owner: -
--

INSERT INTO syncgate.devices OVERRIDING SYSTEM VALUE VALUES (2, 'alice', '\xc134447fa06ab97e19ea1d13e64340ed', 'alice', 0, 0, false, '\x020606080200f60b000000000000000000000402c6a6ba83b380c5d28a019db1b2fda4efdf8c2100003c0100000000000000000000003a3000000100000000000000100000000c00000000000000000004ed89b9fbd594e0ec069db1b2fda4efdf8c2100003e0100000000000000000000003b30000001000008000200010000000300070000003c0100000000000000000000003a30000001000000000000001000000001000002043c0100000000000000000000003a30000001000000000000001000000001000204400100000000000000000000003a300000010000000000010010000000010002000202060000', NULL, '2026-12-22 11:48:58.380423+00', '2026-12-22 11:48:58.420483+00');
INSERT INTO syncgate.devices OVERRIDING SYSTEM VALUE VALUES (1, 'alice', '\x605bea31d0efa964b5b50ec59a69e1d4', 'alice', 6, 0, false, '\x020606060200f00b000a6974656d7302000002000000000402c6a6ba83b380c5d28a019db1b2fda4efdf8c21000a6c697374733c0100000000000000000000003a3000000100000000000000100000000c00000000000000000004ed89b9fbd594e0ec069db1b2fda4efdf8c21000a6974656d733e0100000000000000000000003b3000000100000700020001000000040006000000000002043c0100000000000000000000003a30000001000000000000001000000001000204440100000000000000000000003a3000000100000000000200100000000100020003000000', '2026-12-22 11:48:59.43049+00', '2026-12-22 11:48:58.36799+00', '2026-12-22 11:48:58.423894+00');
INSERT INTO syncgate.devices OVERRIDING SYSTEM VALUE VALUES (3, 'alice', '\xc609fafbd00443ee2c23bc3d11a05a49', 'alice', 0, 0, false, '\x0202020402008c0c000000000000000000000402c6a6ba83b380c5d28a019db1b2fda4efdf8c2100003c0100000000000000000000003a3000000100000000000000100000000c00000000000000000004ed89b9fbd594e0ec069db1b2fda4efdf8c2100003c0100000000000000000000003a3000000100000000000000100000000100360100000000000000000000003b3000000100000600010004000600003c0100000000000000000000003a30000001000000000000001000000001000000000000', NULL, '2026-12-22 11:48:58.433831+00', '2026-12-22 11:48:58.435484+00');


--
-- Data for Name: ghosts; Type: TABLE DATA; Schema: syncgate; Owner: -
--

INSERT INTO syncgate.ghosts VALUES (1, 2, 'never sent', 2);


--
-- Data for Name: known_keys; Type: TABLE DATA; Schema: syncgate; Owner: -
--



--
-- Data for Name: rejections; Type: TABLE DATA; Schema: syncgate; Owner: -
--

INSERT INTO syncgate.rejections OVERRIDING SYSTEM VALUE VALUES (1, 1, 'items', 'constraint', 'the row breaks the foreign key constraint "items_list_fkey"', 'insert or update on table "items" violates foreign key constraint "items_list_fkey"', true, '\x434c535901000000000000cd0009000000030000000000000000390ec265498eff2a0b056974656d730c0a010b0777616974696e670b04626f64790b046b657074090109000c10605bea31d0efa964b5b50ec59a69e1d409010900390002826c6973740b2430300200c42d303030302d343030302d380f000302001f3159001bd8056f776e65720b05616c6963653b00e0a964b5b50ec59a69e1d409010900', DEFAULT, DEFAULT, 2, '2026-12-22 11:48:58.423894+00');


--
-- Data for Name: schema_version; Type: TABLE DATA; Schema: syncgate; Owner: -
--

INSERT INTO syncgate.schema_version VALUES (13);


--
-- Data for Name: tables; Type: TABLE DATA; Schema: syncgate; Owner: -
--

INSERT INTO syncgate.tables OVERRIDING SYSTEM VALUE VALUES (1, 'public.lists', 'lists', '{}', true, '{"name": "lists", "files": 16844, "capture": "741,741,741,741:16850", "columns": [{"name": "id", "type": "2950", "labels": null, "number": 1, "edition": "741"}, {"name": "owner", "type": "25", "labels": null, "number": 2, "edition": "741"}, {"name": "title", "type": "25", "labels": null, "number": 3, "edition": "741"}, {"name": "details", "type": "3802", "labels": null, "number": 4, "edition": "741"}], "captured": true, "obstacle": null, "partitions": []}', 0, '{"id": [], "owner": [], "title": [], "details": []}', '{"id": [], "owner": [], "title": [], "details": []}');
INSERT INTO syncgate.tables OVERRIDING SYSTEM VALUE VALUES (2, 'public.items', 'items', '{}', true, '{"name": "items", "files": 16851, "capture": "741,741,741,741:16857", "columns": [{"name": "id", "type": "25", "labels": null, "number": 1, "edition": "741"}, {"name": "owner", "type": "25", "labels": null, "number": 2, "edition": "741"}, {"name": "list", "type": "2950", "labels": null, "number": 3, "edition": "741"}, {"name": "body", "type": "25", "labels": null, "number": 4, "edition": "742"}], "captured": true, "obstacle": null, "partitions": []}', 0, '{"id": [], "body": ["label"], "list": [], "owner": []}', '{"id": [], "body": [], "list": [], "label": [], "owner": []}');


--
-- Data for Name: touches; Type: TABLE DATA; Schema: syncgate; Owner: -
--



--
-- Data for Name: transfers; Type: TABLE DATA; Schema: syncgate; Owner: -
--

INSERT INTO syncgate.transfers VALUES ('\x98e059ff8d79e9896f86c8b95e08fb97e737dcf41e33ea7ec691cda82a83e8e4', 'alice', '\x605bea31d0efa964b5b50ec59a69e1d4', 'alice', 'download', '\x434c535901000000000008fe0009000000290000000000000000b534a101b1d2ff2d0b056974656d730c0b010b0872657475726e65640b056f776e65720b05616c696365090109010c1073796e6367617465207365727665722e090109003c00026f046c697374053500061f01350003bf626f64790b0566697273747000061f023b00026f056c6162656c3c000d14033c008f07010b046c6f7374e400141d0438000fe0000c1e0531000fdc00111d0637000fd80013140738009f0a010b0764656c6574bf01161f083b00010fde000c1f093400020fe100111f0a3a00010fe40013140b3b007f09010b06656469e300171f0c3a00000fe2000c1f0d3300010fe100111f0e3900000fe00013180f3a006f706c61696e319e02141f103a00000fe0000c1f113300010fe000111f123900000fe000131d133a001f32e000141f143a00000fe0000c1f153300010fe000111f163900000fe000131d173a001f33e000141f183a00000fe0000c1f193300010fe000111f1a3900000fe000131d1b3a001f34e000141f1c3a00000fe0000c1f1d3300010fe000111f1e3900000fe000131d1f3a001f35e000141f203a00000fe0000c1f213300010fe000111f223900000fe000131d233a001f36e000141f243a00000fe0000c1f253300010fe000111f263900000fe00013d4270b056c697374730c0b010b08a808e00b095f5f5b5249505d5f5f0509005208001a0000c208c0207365727665722e09000928', '2026-12-22 11:48:58.374487+00');
INSERT INTO syncgate.transfers VALUES ('\x3594167e0c1cddc4ea553b20977b5e5774e90e29c04c7d444ba68b6dc794b2fe', 'alice', '\x605bea31d0efa964b5b50ec59a69e1d4', 'alice', 'applied', NULL, '2026-12-22 11:48:58.385352+00');
INSERT INTO syncgate.transfers VALUES ('\x5d03977e278921dbedf8121428aca536fe94a4bf8aa21ec1803923645d49bc92', 'alice', '\x605bea31d0efa964b5b50ec59a69e1d4', 'alice', 'download', '\x434c535901000000000000aa0009000000030000000000000000a8b75b8827f4f4270b056974656d730c07010b046c6f73740b095f5f5b5249505d5f5f05090209020c1073796e6367617465207365727665722e090209003600cf0b010b0872657475726e65643a001218013a00045a00093a0010007400001a00007400c0207365727665722e09000902', '2026-12-22 11:48:58.408085+00');
INSERT INTO syncgate.transfers VALUES ('\xfd266b0312069bf03de54d191f3b5ebbd068f8906395d87925aa8bf440838ad2', 'alice', '\x605bea31d0efa964b5b50ec59a69e1d4', 'alice', 'download', '\x434c535901000000000001220009000000050000000000000000c847da8b840dff2d0b056974656d730c0b010b0872657475726e65640b056f776e65720b05616c696365090309030c1073796e6367617465207365727665722e090309003c00028f046c6973740509013500041f01350003bf626f64790b0566697273743b00061f023b00026f056c6162656c3c000d18033c0004cc00e00b095f5f5b5249505d5f5f0509007600001a0000e600c0207365727665722e09000904', '2026-12-22 11:48:58.418263+00');
INSERT INTO syncgate.transfers VALUES ('\x48d8d561c332a828332761aa0bbb997f7f6306def8bc50b650d7f1b7e0e0ee30', 'alice', '\x605bea31d0efa964b5b50ec59a69e1d4', 'alice', 'applied', NULL, '2026-12-22 11:48:58.422308+00');


--
-- Name: clocks_id_seq; Type: SEQUENCE SET; Schema: syncgate; Owner: -
--

SELECT pg_catalog.setval('syncgate.clocks_id_seq', 16, true);


--
-- Name: devices_id_seq; Type: SEQUENCE SET; Schema: syncgate; Owner: -
--

SELECT pg_catalog.setval('syncgate.devices_id_seq', 3, true);


--
-- Name: rejections_id_seq; Type: SEQUENCE SET; Schema: syncgate; Owner: -
--

SELECT pg_catalog.setval('syncgate.rejections_id_seq', 2, true);


--
-- Name: tables_id_seq; Type: SEQUENCE SET; Schema: syncgate; Owner: -
--

SELECT pg_catalog.setval('syncgate.tables_id_seq', 2, true);


--
-- Name: items items_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.items
    ADD CONSTRAINT items_pkey PRIMARY KEY (id);


--
-- Name: lists lists_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.lists
    ADD CONSTRAINT lists_pkey PRIMARY KEY (id);


--
-- Name: clocks clocks_id_key; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.clocks
    ADD CONSTRAINT clocks_id_key UNIQUE (id);


--
-- Name: clocks clocks_pkey; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.clocks
    ADD CONSTRAINT clocks_pkey PRIMARY KEY (key, table_id);


--
-- Name: declarations declarations_pkey; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.declarations
    ADD CONSTRAINT declarations_pkey PRIMARY KEY (table_id);


--
-- Name: devices devices_pkey; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.devices
    ADD CONSTRAINT devices_pkey PRIMARY KEY (id);


--
-- Name: devices devices_subject_site_key; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.devices
    ADD CONSTRAINT devices_subject_site_key UNIQUE (subject, site);


--
-- Name: ghosts ghosts_pkey; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.ghosts
    ADD CONSTRAINT ghosts_pkey PRIMARY KEY (device_id, table_id, key);


--
-- Name: known_keys known_keys_pkey; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.known_keys
    ADD CONSTRAINT known_keys_pkey PRIMARY KEY (device_id, digest);


--
-- Name: rejections rejections_device_id_digest_key; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.rejections
    ADD CONSTRAINT rejections_device_id_digest_key UNIQUE (device_id, digest);


--
-- Name: rejections rejections_pkey; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.rejections
    ADD CONSTRAINT rejections_pkey PRIMARY KEY (id);


--
-- Name: tables tables_pkey; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.tables
    ADD CONSTRAINT tables_pkey PRIMARY KEY (id);


--
-- Name: tables tables_relation_key; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.tables
    ADD CONSTRAINT tables_relation_key UNIQUE (relation);


--
-- Name: touches touches_pkey; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.touches
    ADD CONSTRAINT touches_pkey PRIMARY KEY (source, backend);


--
-- Name: transfers transfers_pkey; Type: CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.transfers
    ADD CONSTRAINT transfers_pkey PRIMARY KEY (token_digest);


--
-- Name: items_list_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX items_list_idx ON public.items USING btree (list);


--
-- Name: clocks_stamp; Type: INDEX; Schema: syncgate; Owner: -
--

CREATE INDEX clocks_stamp ON syncgate.clocks USING btree (table_id, stamp) WHERE (stamp > '0'::xid8);


--
-- Name: devices_quota_key_idx; Type: INDEX; Schema: syncgate; Owner: -
--

CREATE INDEX devices_quota_key_idx ON syncgate.devices USING btree (quota_key);


--
-- Name: rejections_created_at_idx; Type: INDEX; Schema: syncgate; Owner: -
--

CREATE INDEX rejections_created_at_idx ON syncgate.rejections USING btree (created_at) WHERE (NOT will_retry);


--
-- Name: transfers_quota_key_idx; Type: INDEX; Schema: syncgate; Owner: -
--

CREATE INDEX transfers_quota_key_idx ON syncgate.transfers USING btree (quota_key);


--
-- Name: items syncgate_delete; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER syncgate_delete AFTER DELETE ON public.items REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION syncgate.capture('2');

ALTER TABLE public.items ENABLE ALWAYS TRIGGER syncgate_delete;


--
-- Name: lists syncgate_delete; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER syncgate_delete AFTER DELETE ON public.lists REFERENCING OLD TABLE AS old_rows FOR EACH STATEMENT EXECUTE FUNCTION syncgate.capture('1');

ALTER TABLE public.lists ENABLE ALWAYS TRIGGER syncgate_delete;


--
-- Name: items syncgate_insert; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER syncgate_insert AFTER INSERT ON public.items REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION syncgate.capture('2');

ALTER TABLE public.items ENABLE ALWAYS TRIGGER syncgate_insert;


--
-- Name: lists syncgate_insert; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER syncgate_insert AFTER INSERT ON public.lists REFERENCING NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION syncgate.capture('1');

ALTER TABLE public.lists ENABLE ALWAYS TRIGGER syncgate_insert;


--
-- Name: items syncgate_truncate; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER syncgate_truncate AFTER TRUNCATE ON public.items FOR EACH STATEMENT EXECUTE FUNCTION syncgate.capture('2');

ALTER TABLE public.items ENABLE ALWAYS TRIGGER syncgate_truncate;


--
-- Name: lists syncgate_truncate; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER syncgate_truncate AFTER TRUNCATE ON public.lists FOR EACH STATEMENT EXECUTE FUNCTION syncgate.capture('1');

ALTER TABLE public.lists ENABLE ALWAYS TRIGGER syncgate_truncate;


--
-- Name: items syncgate_update; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER syncgate_update AFTER UPDATE ON public.items REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION syncgate.capture('2');

ALTER TABLE public.items ENABLE ALWAYS TRIGGER syncgate_update;


--
-- Name: lists syncgate_update; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER syncgate_update AFTER UPDATE ON public.lists REFERENCING OLD TABLE AS old_rows NEW TABLE AS new_rows FOR EACH STATEMENT EXECUTE FUNCTION syncgate.capture('1');

ALTER TABLE public.lists ENABLE ALWAYS TRIGGER syncgate_update;


--
-- Name: items items_list_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.items
    ADD CONSTRAINT items_list_fkey FOREIGN KEY (list) REFERENCES public.lists(id);


--
-- Name: declarations declarations_table_id_fkey; Type: FK CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.declarations
    ADD CONSTRAINT declarations_table_id_fkey FOREIGN KEY (table_id) REFERENCES syncgate.tables(id);


--
-- Name: ghosts ghosts_device_id_fkey; Type: FK CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.ghosts
    ADD CONSTRAINT ghosts_device_id_fkey FOREIGN KEY (device_id) REFERENCES syncgate.devices(id) ON DELETE CASCADE;


--
-- Name: known_keys known_keys_device_id_fkey; Type: FK CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.known_keys
    ADD CONSTRAINT known_keys_device_id_fkey FOREIGN KEY (device_id) REFERENCES syncgate.devices(id) ON DELETE CASCADE;


--
-- Name: rejections rejections_device_id_fkey; Type: FK CONSTRAINT; Schema: syncgate; Owner: -
--

ALTER TABLE ONLY syncgate.rejections
    ADD CONSTRAINT rejections_device_id_fkey FOREIGN KEY (device_id) REFERENCES syncgate.devices(id) ON DELETE CASCADE;


--
-- Name: items; Type: ROW SECURITY; Schema: public; Owner: -
--

ALTER TABLE public.items ENABLE ROW LEVEL SECURITY;

--
-- Name: lists; Type: ROW SECURITY; Schema: public; Owner: -
--

ALTER TABLE public.lists ENABLE ROW LEVEL SECURITY;

--
-- Name: items own; Type: POLICY; Schema: public; Owner: -
--

CREATE POLICY own ON public.items USING ((owner = auth.user_id()));


--
-- Name: lists own; Type: POLICY; Schema: public; Owner: -
--

CREATE POLICY own ON public.lists USING ((owner = auth.user_id()));


--
-- Name: SCHEMA auth; Type: ACL; Schema: -; Owner: -
--

GRANT USAGE ON SCHEMA auth TO PUBLIC;


--
-- Name: SCHEMA syncgate; Type: ACL; Schema: -; Owner: -
--

GRANT USAGE ON SCHEMA syncgate TO PUBLIC;


--
-- Name: FUNCTION add_device(p_subject text, p_site bytea, p_quota_key text, p_limit integer); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.add_device(p_subject text, p_site bytea, p_quota_key text, p_limit integer) FROM PUBLIC;


--
-- Name: FUNCTION add_writes(p_cells jsonb, p_writes jsonb); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.add_writes(p_cells jsonb, p_writes jsonb) FROM PUBLIC;


--
-- Name: FUNCTION backfill_blocks(p_table integer, p_part regclass, p_first bigint, p_count bigint); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.backfill_blocks(p_table integer, p_part regclass, p_first bigint, p_count bigint) FROM PUBLIC;


--
-- Name: FUNCTION call_extension(p_call text); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.call_extension(p_call text) FROM PUBLIC;


--
-- Name: FUNCTION capture(); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.capture() FROM PUBLIC;


--
-- Name: FUNCTION cloudsync_cleanup(p_relation regclass); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.cloudsync_cleanup(p_relation regclass) FROM PUBLIC;


--
-- Name: FUNCTION cloudsync_init(p_relation regclass, p_engine text); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.cloudsync_init(p_relation regclass, p_engine text) FROM PUBLIC;


--
-- Name: FUNCTION cluster_identity(); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.cluster_identity() FROM PUBLIC;


--
-- Name: FUNCTION create_triggers(p_relation regclass, p_table integer); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.create_triggers(p_relation regclass, p_table integer) FROM PUBLIC;


--
-- Name: FUNCTION declare_dependencies(p_relation regclass, p_dependencies regclass[]); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.declare_dependencies(p_relation regclass, p_dependencies regclass[]) FROM PUBLIC;


--
-- Name: FUNCTION describe_columns(p_relation oid, p_column_names jsonb); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.describe_columns(p_relation oid, p_column_names jsonb) FROM PUBLIC;


--
-- Name: FUNCTION describe_parents(p_relation oid); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.describe_parents(p_relation oid) FROM PUBLIC;


--
-- Name: FUNCTION describe_type(p_type oid); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.describe_type(p_type oid) FROM PUBLIC;


--
-- Name: FUNCTION drop_triggers(p_relation regclass); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.drop_triggers(p_relation regclass) FROM PUBLIC;


--
-- Name: FUNCTION extension_enable(p_relation regclass); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.extension_enable(p_relation regclass) FROM PUBLIC;


--
-- Name: FUNCTION extension_grants_to(p_relation regclass, p_role oid); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.extension_grants_to(p_relation regclass, p_role oid) FROM PUBLIC;


--
-- Name: FUNCTION extension_needs(p_relation regclass); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.extension_needs(p_relation regclass) FROM PUBLIC;


--
-- Name: FUNCTION finish_capture(p_table integer); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.finish_capture(p_table integer) FROM PUBLIC;


--
-- Name: FUNCTION gateway(); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.gateway() FROM PUBLIC;
GRANT ALL ON FUNCTION syncgate.gateway() TO syncgate_authenticator;


--
-- Name: FUNCTION has_stray_writes(p_table integer, p_columns jsonb); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.has_stray_writes(p_table integer, p_columns jsonb) FROM PUBLIC;


--
-- Name: FUNCTION key_expression(p_relation oid, p_alias text); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.key_expression(p_relation oid, p_alias text) FROM PUBLIC;


--
-- Name: FUNCTION lift_version(); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.lift_version() FROM PUBLIC;


--
-- Name: FUNCTION lock_device(p_subject text, p_site bytea); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.lock_device(p_subject text, p_site bytea) FROM PUBLIC;


--
-- Name: FUNCTION observe(p_relation oid); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.observe(p_relation oid) FROM PUBLIC;


--
-- Name: FUNCTION obstacle(p_relation oid); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.obstacle(p_relation oid) FROM PUBLIC;


--
-- Name: FUNCTION read_dependencies(p_relation oid, OUT relations oid[], OUT functions oid[], OUT opaque boolean); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.read_dependencies(p_relation oid, OUT relations oid[], OUT functions oid[], OUT opaque boolean) FROM PUBLIC;


--
-- Name: FUNCTION read_rules(p_relation oid); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.read_rules(p_relation oid) FROM PUBLIC;


--
-- Name: FUNCTION reconcile_table(p_table syncgate.tables, p_restored boolean); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.reconcile_table(p_table syncgate.tables, p_restored boolean) FROM PUBLIC;


--
-- Name: FUNCTION repair_clocks(p_table integer, p_source text); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.repair_clocks(p_table integer, p_source text) FROM PUBLIC;


--
-- Name: FUNCTION rescan(p_table integer, p_relation regclass); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.rescan(p_table integer, p_relation regclass) FROM PUBLIC;


--
-- Name: FUNCTION start_capture(p_relation regclass); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.start_capture(p_relation regclass) FROM PUBLIC;


--
-- Name: FUNCTION table_warnings(p_relation regclass); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.table_warnings(p_relation regclass) FROM PUBLIC;


--
-- Name: FUNCTION tick_statement(p_source text); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.tick_statement(p_source text) FROM PUBLIC;


--
-- Name: FUNCTION touch(); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.touch() FROM PUBLIC;


--
-- Name: FUNCTION touch_source(p_relation oid); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.touch_source(p_relation oid) FROM PUBLIC;


--
-- Name: FUNCTION transfer_is_fresh(p_created_at timestamp with time zone); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.transfer_is_fresh(p_created_at timestamp with time zone) FROM PUBLIC;


--
-- Name: FUNCTION type_parts(p_type oid); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.type_parts(p_type oid) FROM PUBLIC;


--
-- Name: FUNCTION update_source(p_relation oid, p_old text, p_new text); Type: ACL; Schema: syncgate; Owner: -
--

REVOKE ALL ON FUNCTION syncgate.update_source(p_relation oid, p_old text, p_new text) FROM PUBLIC;


--
-- Name: TABLE items; Type: ACL; Schema: public; Owner: -
--

GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE public.items TO authenticated;


--
-- Name: TABLE lists; Type: ACL; Schema: public; Owner: -
--

GRANT SELECT,INSERT,DELETE,UPDATE ON TABLE public.lists TO authenticated;


--
-- Name: TABLE gateway_clocks; Type: ACL; Schema: syncgate; Owner: -
--

GRANT SELECT ON TABLE syncgate.gateway_clocks TO PUBLIC;


--
-- Name: TABLE gateway_ghosts; Type: ACL; Schema: syncgate; Owner: -
--

GRANT SELECT ON TABLE syncgate.gateway_ghosts TO PUBLIC;


--
-- PostgreSQL database dump complete
--



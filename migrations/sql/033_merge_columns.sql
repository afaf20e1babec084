-- Columns whose concurrent edits merge, and the edits that have landed in them.
--
-- A column's choice is a statistics object on it, named syncgate.merge_KIND_RANDOM. Unlike a row of ours, that is
-- in a dump of the schema alone. Unlike a trigger on the column, it does not stand in the way of ALTER COLUMN TYPE.

ALTER TABLE syncgate.tables ADD merge_marks jsonb NOT NULL DEFAULT '{}';
COMMENT ON COLUMN syncgate.tables.merge_marks IS
  'The statistics object of each merging column, under the column''s name of that time. A table or a column that takes the place of one inherits its choice from here.';

CREATE FUNCTION syncgate.merge_fits(p_kind text, p_type oid) RETURNS boolean
LANGUAGE sql STABLE AS $$
  SELECT CASE p_kind
    WHEN 'counter' THEN oid IN ('int2'::regtype, 'int4'::regtype, 'int8'::regtype, 'numeric'::regtype)
    WHEN 'text' THEN typcategory = 'S'
    WHEN 'json' THEN oid IN ('json'::regtype, 'jsonb'::regtype)
    WHEN 'set' THEN oid IN ('json'::regtype, 'jsonb'::regtype) OR syncgate.describe_type(oid) -> 'element' <> 'null'
    WHEN 'latest' THEN true END
  FROM pg_type WHERE oid = syncgate.base_type(p_type)
$$;
COMMENT ON FUNCTION syncgate.merge_fits IS 'Whether a kind of merge can be used for a type. It is NULL for an unknown kind.';

CREATE FUNCTION syncgate.merge_marks(p_relation oid) RETURNS TABLE (column_number integer, mark text)
LANGUAGE sql STABLE AS $$
  SELECT DISTINCT d.refobjsubid, s.stxname::text COLLATE "default"
  FROM pg_statistic_ext s
  JOIN pg_depend d ON d.classid = 'pg_statistic_ext'::regclass AND d.objid = s.oid AND d.refobjid = s.stxrelid AND d.refobjsubid > 0
  WHERE s.stxrelid = p_relation AND s.stxnamespace = 'syncgate'::regnamespace AND s.stxname LIKE 'merge\_%'
$$;

CREATE FUNCTION syncgate.note_merge_marks() RETURNS trigger
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  NEW.merge_marks := NEW.merge_marks || coalesce((
    SELECT jsonb_object_agg(attname, mark)
    FROM syncgate.merge_marks(NEW.relation) JOIN pg_attribute ON attrelid = NEW.relation AND attnum = column_number), '{}');
  RETURN NEW;
END $$;
COMMENT ON FUNCTION syncgate.note_merge_marks IS 'Copies the choices that a table brings along, from before it was enabled or from a dump.';

CREATE TRIGGER note_merge_marks BEFORE UPDATE OF observed ON syncgate.tables
FOR EACH ROW WHEN (NEW.relation IS NOT NULL) EXECUTE FUNCTION syncgate.note_merge_marks();

CREATE FUNCTION syncgate.merge_choices(p_relation oid) RETURNS TABLE (column_number smallint, column_name name, kind text, fits boolean)
LANGUAGE sql STABLE AS $$
  WITH marks AS MATERIALIZED (SELECT * FROM syncgate.merge_marks(p_relation))
  SELECT attnum, attname, kind, syncgate.merge_fits(kind, atttypid) IS TRUE
  FROM syncgate.tables t
  JOIN pg_attribute ON attrelid = t.relation AND attnum > 0 AND NOT attisdropped,
  LATERAL (
    SELECT split_part(coalesce(
      (SELECT min(mark) FROM marks WHERE column_number = attnum),
      (SELECT min(mark) FROM jsonb_each_text(t.merge_marks) AS inherited (name, mark)
        WHERE name = ANY (syncgate.names_of(t, attname)) AND mark NOT IN (SELECT mark FROM marks))), '_', 2)) AS choice (kind)
  WHERE t.relation = p_relation AND kind IS NOT NULL
$$;
COMMENT ON FUNCTION syncgate.merge_choices IS 'The merging columns of a table. A kind no longer fits if the column''s type has been changed.';

CREATE FUNCTION syncgate.merge_column(p_relation regclass, p_column name, p_kind text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  v_table  syncgate.tables;
  v_column pg_attribute;
  v_mark   text;
BEGIN
  IF p_relation IS NULL THEN
    RAISE null_value_not_allowed USING MESSAGE = 'the table is NULL; give its name';
  ELSIF p_kind IS NOT NULL AND (p_relation IN (SELECT relation FROM syncgate.extension_tables()) OR syncgate.chosen_engine() = 'extension') THEN
    RAISE feature_not_supported USING MESSAGE = format(
      'the extension engine cannot merge edits; enable %s on the built-in engine first', p_relation);
  END IF;
  PERFORM syncgate.reconcile();
  -- Two calls for one table take turns here. One that is not enabled yet has no row, and its choice waits for that.
  SELECT * INTO v_table FROM syncgate.tables WHERE relation = p_relation FOR UPDATE;
  SELECT * INTO v_column FROM pg_attribute WHERE attrelid = p_relation AND attname = p_column AND attnum > 0 AND NOT attisdropped;
  IF NOT FOUND THEN
    RAISE undefined_column USING MESSAGE = format('%s has no column %s', p_relation, quote_nullable(p_column));
  ELSIF p_kind IS NULL THEN
    NULL;
  ELSIF syncgate.merge_fits(p_kind, v_column.atttypid) IS NULL THEN
    RAISE invalid_parameter_value USING MESSAGE = format(
      '%L is no kind of merge; choose counter, text, json, set or latest, or NULL for the default rule', left(p_kind, 64));
  ELSIF v_column.attgenerated <> '' OR v_column.attidentity = 'a'
    OR EXISTS (SELECT FROM pg_constraint WHERE conrelid = p_relation AND contype = 'p' AND v_column.attnum = ANY (conkey))
  THEN
    RAISE invalid_column_definition USING MESSAGE = format(
      '%s.%I is generated or part of the key, so devices do not edit it; choose another column', p_relation, p_column);
  ELSIF NOT syncgate.merge_fits(p_kind, v_column.atttypid) THEN
    RAISE datatype_mismatch USING MESSAGE = format('%s.%I has the type %s, and the kind %L takes %s; choose another kind, such as ''latest''',
      p_relation, p_column, format_type(v_column.atttypid, v_column.atttypmod), p_kind, CASE p_kind
        WHEN 'counter' THEN 'smallint, integer, bigint or numeric'
        WHEN 'text' THEN 'text or another string type'
        WHEN 'json' THEN 'json or jsonb'
        ELSE 'an array, json or jsonb' END);
  END IF;

  FOR v_mark IN SELECT mark FROM syncgate.merge_marks(p_relation) WHERE column_number = v_column.attnum LOOP
    EXECUTE format('DROP STATISTICS syncgate.%I', v_mark);
    -- A column that has taken one of this one's former names must not inherit the choice now.
    UPDATE syncgate.tables
    SET merge_marks = merge_marks - ARRAY(SELECT key FROM jsonb_each_text(merge_marks) WHERE value = v_mark)
    WHERE id = v_table.id;
  END LOOP;
  v_mark := 'merge_' || p_kind || '_' || replace(gen_random_uuid()::text, '-', '');
  IF p_kind IS NOT NULL THEN
    EXECUTE format('CREATE STATISTICS syncgate.%I ON (%I IS NULL) FROM %s', v_mark, p_column, p_relation);
    EXECUTE format('ALTER STATISTICS syncgate.%I SET STATISTICS 0', v_mark);
    -- A superuser may be the caller, and the table's owner must be able to take the choice back.
    EXECUTE format('ALTER STATISTICS syncgate.%I OWNER TO %s', v_mark, (SELECT relowner::regrole FROM pg_class WHERE oid = p_relation));
  END IF;
  -- This also tells running gateways to load their catalogue again.
  UPDATE syncgate.tables
  SET merge_marks = merge_marks - syncgate.names_of(v_table, p_column) || jsonb_strip_nulls(jsonb_build_object(p_column, v_mark))
  WHERE id = v_table.id;
END $$;
COMMENT ON FUNCTION syncgate.merge_column IS
  'Chooses how concurrent edits of a column merge: counter, text, json, set or latest. NULL goes back to the default rule.';

CREATE FUNCTION syncgate.list_merges() RETURNS TABLE (relation oid, column_name text, kind text, fits boolean)
LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  SELECT t.relation::oid, c.column_name::text COLLATE "default", c.kind COLLATE "default", c.fits
  FROM syncgate.tables t, syncgate.merge_choices(t.relation) c
  ORDER BY t.id, c.column_number;
END $$;

CREATE OR REPLACE FUNCTION syncgate.describe_columns(p_relation oid, p_column_names jsonb) RETURNS jsonb
LANGUAGE sql STABLE AS $$
  WITH choices AS MATERIALIZED (SELECT * FROM syncgate.merge_choices(p_relation) WHERE fits)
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
    'generated', attgenerated <> '' OR attidentity = 'a' AND attnum <> ALL (k.conkey),
    'merge', (SELECT kind FROM choices WHERE column_number = attnum AND attgenerated = '' AND attidentity <> 'a' AND attnum <> ALL (k.conkey))
  ) ORDER BY attnum)
  FROM pg_attribute LEFT JOIN pg_constraint k ON k.conrelid = attrelid AND k.contype = 'p'
  WHERE attrelid = p_relation AND attnum > 0 AND NOT attisdropped
$$;

CREATE TABLE syncgate.landed_edits (
  id         uuid PRIMARY KEY,
  created_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON syncgate.landed_edits (created_at);
COMMENT ON TABLE syncgate.landed_edits IS
  'A digest of the id of each write that has landed with a base. Merging one again would count it twice. It names no user or row.';

CREATE FUNCTION syncgate.keep_edits(p_ids uuid[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  INSERT INTO syncgate.landed_edits SELECT unnest(p_ids) ON CONFLICT DO NOTHING;
END $$;

CREATE FUNCTION syncgate.find_edits(p_ids uuid[]) RETURNS uuid[]
-- A plan that was made while the table was small would go on reading all of it.
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN ARRAY(SELECT id FROM syncgate.landed_edits WHERE id = ANY (p_ids));
END $$;

CREATE OR REPLACE FUNCTION syncgate.sweep(p_rejection_age interval) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  DELETE FROM syncgate.transfers WHERE NOT syncgate.transfer_is_fresh(created_at);
  DELETE FROM syncgate.rejections WHERE NOT will_retry AND created_at < now() - p_rejection_age;
  DELETE FROM syncgate.landed_inserts WHERE created_at < now() - interval '90 days';
  DELETE FROM syncgate.landed_edits WHERE created_at < now() - interval '90 days';
END $$;
COMMENT ON FUNCTION syncgate.sweep IS 'Removes expired transfers, old rejections that are not tried again, and old ids of inserts and edits.';

CALL syncgate.restrict_functions(
  'syncgate.merge_fits', 'syncgate.merge_marks', 'syncgate.note_merge_marks', 'syncgate.merge_choices', 'syncgate.merge_column',
  'syncgate.list_merges', 'syncgate.keep_edits', 'syncgate.find_edits');
GRANT EXECUTE ON FUNCTION syncgate.list_merges, syncgate.keep_edits, syncgate.find_edits TO PUBLIC;

CALL syncgate.restrict_table('syncgate.landed_edits');

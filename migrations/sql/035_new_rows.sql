-- A bulk push adds the clocks of its new rows itself. That takes half as long as the trigger, which allows for old keys.

CREATE FUNCTION syncgate.add_clocks(p_table integer, p_generation integer, p_writer bigint, p_keys text[])
RETURNS TABLE (id bigint, key text)
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  PERFORM syncgate.require_gateway();
  RETURN QUERY
  INSERT INTO syncgate.clocks AS c (table_id, generation, writer, stamp, key)
  SELECT p_table, nullif(p_generation, 0), p_writer, pg_current_xact_id(), unnest(p_keys)
  RETURNING c.id, c.key COLLATE "default";
END $$;
COMMENT ON FUNCTION syncgate.add_clocks IS 'Gives clocks to rows that the caller''s role has just inserted. It fails if one of the keys has had a row before.';

CALL syncgate.restrict_functions('syncgate.add_clocks');
GRANT EXECUTE ON FUNCTION syncgate.add_clocks TO PUBLIC;

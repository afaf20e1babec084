-- Whatever error one row causes is that row's rejection, and no failure of the push.

CREATE FUNCTION syncgate.is_server_fault(p_state text) RETURNS boolean
LANGUAGE sql IMMUTABLE
-- A deadlock, a lock timeout, a server that has become a standby, I/O errors and damaged data; then exhausted resources and shutdowns.
RETURN p_state IN ('40P01', '55P03', '25006', '58000', '58030', 'XX001', 'XX002') OR pg_catalog.left(p_state, 2) IN ('53', '57')
  -- A limit such as temp_file_limit is reached again by the same row.
  AND p_state <> '53400';
COMMENT ON FUNCTION syncgate.is_server_fault IS 'Whether an error says nothing about a row, so that the whole request must fail and be repeated.';

DROP FUNCTION syncgate.cloudsync_payload_apply;
CREATE FUNCTION syncgate.cloudsync_payload_apply(p_statement text, p_cells text[], p_first_row integer DEFAULT 0, p_read_back text DEFAULT '')
RETURNS TABLE (row_index integer, state text, column_name text, constraint_name text, message text)
-- The gateway steers the planner for its own reads. The user's triggers must not inherit that.
LANGUAGE plpgsql SET enable_seqscan = on SET enable_sort = on SET enable_incremental_sort = on SET enable_memoize = on
SET plan_cache_mode = auto AS $$
DECLARE
  v_rows    CONSTANT integer := pg_catalog.array_length(p_cells, 2);
  v_half    CONSTANT integer := v_rows / 2;
  v_matched bigint;
BEGIN
  BEGIN
    EXECUTE p_statement USING p_cells;
    GET DIAGNOSTICS v_matched = ROW_COUNT;
    IF v_matched = v_rows THEN
      IF p_read_back <> '' THEN
        EXECUTE p_read_back USING p_cells;
      END IF;
      RETURN;
    ELSIF v_rows > 1 THEN
      RAISE SQLSTATE 'SG001';
    END IF;
    -- A policy or a trigger skipped the row without an error. What a trigger did instead, such as a soft delete, stands.
    state := 'SG001';
  EXCEPTION WHEN OTHERS OR assert_failure THEN
    GET STACKED DIAGNOSTICS
      state = RETURNED_SQLSTATE, column_name = COLUMN_NAME, constraint_name = CONSTRAINT_NAME, message = MESSAGE_TEXT;
    IF syncgate.is_server_fault(state) THEN
      RAISE;
    END IF;
  END;
  IF v_rows = 1 THEN
    row_index := p_first_row;
    RETURN NEXT;
  ELSE
    RETURN QUERY SELECT * FROM syncgate.cloudsync_payload_apply(p_statement, p_cells[:][:v_half], p_first_row, p_read_back);
    RETURN QUERY SELECT * FROM syncgate.cloudsync_payload_apply(p_statement, p_cells[:][v_half + 1:], p_first_row + v_half, p_read_back);
  END IF;
END $$;
COMMENT ON FUNCTION syncgate.cloudsync_payload_apply IS
  'Runs a write as the caller over decoded rows, given as cells[column][row], and then any p_read_back. Returns the rows that fail; the others land.';

CALL syncgate.restrict_functions('syncgate.is_server_fault', 'syncgate.cloudsync_payload_apply');
GRANT EXECUTE ON FUNCTION syncgate.is_server_fault, syncgate.cloudsync_payload_apply TO PUBLIC;

-- A dump made with --no-privileges leaves every function open to all, so that any login would be a gateway.
-- This puts back what the migrations grant to PUBLIC. A test compares the two.
DO $$
BEGIN
  IF NOT pg_catalog.has_function_privilege('public', 'syncgate.gateway()', 'EXECUTE') THEN
    RETURN;
  END IF;
  REVOKE ALL ON ALL ROUTINES IN SCHEMA syncgate FROM PUBLIC;
  GRANT USAGE ON SCHEMA syncgate TO PUBLIC;
  GRANT SELECT ON syncgate.gateway_clocks, syncgate.gateway_ghosts TO PUBLIC;
  GRANT EXECUTE ON FUNCTION
    syncgate.add_known_keys, syncgate.admit, syncgate.advance_upload, syncgate.catalogue, syncgate.changed_ledgers,
    syncgate.chosen_engine, syncgate.cloudsync_payload_apply, syncgate.column_hashes, syncgate.drop_rejections,
    syncgate.extension_catalogue, syncgate.extension_fingerprint, syncgate.extension_grants, syncgate.extension_missing_grant,
    syncgate.extension_schema, syncgate.extension_tables, syncgate.find_known_keys, syncgate.find_transfer, syncgate.fingerprint,
    syncgate.fixed_text, syncgate.fixed_value, syncgate.fold_touches, syncgate.forget_device, syncgate.hasten_retry,
    syncgate.index_key, syncgate.installed_version, syncgate.is_gateway, syncgate.is_server_fault, syncgate.keep_ghosts,
    syncgate.keep_rejections, syncgate.list_devices, syncgate.list_rejections, syncgate.list_tables, syncgate.locate_rows,
    syncgate.new_stamps, syncgate.open_device, syncgate.reconcile, syncgate.rejections_beside, syncgate.rejections_to_retry,
    syncgate.repair_triggers, syncgate.require_gateway, syncgate.require_row_security, syncgate.run_pre_request,
    syncgate.save_device, syncgate.skip_nearby_numbers, syncgate.skip_written_numbers, syncgate.slow_lookups,
    syncgate.stamp_clocks, syncgate.start_transfer, syncgate.sweep, syncgate.unnest_as_one,
    syncgate.find_inserts, syncgate.keep_inserts, syncgate.open_client, syncgate.release_rejections, syncgate.retire_device,
    syncgate.last_upload, syncgate.save_client, syncgate.find_edits, syncgate.keep_edits, syncgate.list_merges,
    syncgate.access_warnings, syncgate.new_members, syncgate.policy_hashes, syncgate.read_devices, syncgate.value_hash,
    syncgate.add_clocks, syncgate.oldest_program
  TO PUBLIC;
  RAISE NOTICE 'Restored the privileges of the schema syncgate, under which every login was a gateway. %',
    'Make yours one with --bootstrap, or: GRANT EXECUTE ON FUNCTION syncgate.gateway() TO its_name;';
END $$;

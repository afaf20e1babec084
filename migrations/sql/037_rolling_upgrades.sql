-- Oldest program: 37
-- From here on, a program can run on a schema that is newer than itself. end.sql gives these two functions their numbers.

CREATE FUNCTION syncgate.built_version() RETURNS integer
LANGUAGE sql STABLE RETURN 37;
COMMENT ON FUNCTION syncgate.built_version IS 'The version that the last migration left. Unlike schema_version, it is in a dump of the schema alone.';

CREATE FUNCTION syncgate.oldest_program(p_version integer) RETURNS integer
LANGUAGE sql STABLE RETURN p_version;
COMMENT ON FUNCTION syncgate.oldest_program IS 'The oldest program that can run on this version. A program goes by the number of its last migration.';

CALL syncgate.restrict_functions('syncgate.built_version', 'syncgate.oldest_program');
GRANT EXECUTE ON FUNCTION syncgate.oldest_program TO PUBLIC;

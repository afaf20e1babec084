-- Fails if one of the texts $1, which are UTF-8 in hexadecimal, has a character that the database's encoding lacks.
SELECT pg_catalog.convert_from(pg_catalog.decode(given, 'hex'), 'UTF8') FROM unnest($1) AS given

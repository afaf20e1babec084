-- What a later release might add. It locks the two tables that every sync uses, and one of them against the app's own writes.

ALTER TABLE syncgate.devices ADD label text;
ALTER TABLE syncgate.clocks ADD note text;

CREATE FUNCTION syncgate.device_label(p_device bigint) RETURNS text
LANGUAGE sql STABLE RETURN (SELECT label FROM syncgate.devices WHERE id = p_device);
CALL syncgate.restrict_functions('syncgate.device_label');

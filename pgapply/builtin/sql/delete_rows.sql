-- Deletes many rows at once. $1 is as for write_cells.
DELETE FROM {{.Table}} AS t
USING {{template "write_target" .}}

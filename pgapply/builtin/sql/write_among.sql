-- The row t is one of the given rows, for a pass over all of the caller's. The IN stays a hash table, as in lock_rows_by_scan.
({{.KeyText}} IN (SELECT unnest($1[{{add (len .Cells) 2}}:]))) IS TRUE

-- Updates many rows at once, in the same columns. $1 is as for write_cells. If there is no column to write, the key is set
-- to itself. The policies must still be asked before the row's clock changes.
UPDATE {{.Table}} AS t
SET {{range $i, $c := .Written}}{{if $i}},
  {{end}}{{.Name}} = {{.Cast (printf "given.c%d" (add (len $.Key) (add $i 1)))}}{{end}}
  {{- range $i, $c := .Reset}}{{if or $i $.Written}},
  {{end}}{{.Name}} = DEFAULT{{end}}
  {{- if not (or .Written .Reset)}}{{with index .Key 0}}{{.Name}} = t.{{.Name}}{{end}}{{end}}
FROM {{template "write_target" .}}

-- try_insert for a row that exists. With no cells it writes the key, which still asks the policies.
UPDATE {{.Table}} AS t
SET {{range $i, $c := or .Cells .Key}}{{if $i}}, {{end}}{{.Name}} = {{.Given}}{{end}}
WHERE {{template "key_match" .}}

-- The texts of a key in "found" as a row "t" of the table's own types, which is what KeyText reads.
(SELECT {{range $i, $c := .Key}}{{if $i}}, {{end}}{{.Cast (printf "found.k%d" (add $i 1))}} AS {{.Name}}{{end}}) AS t

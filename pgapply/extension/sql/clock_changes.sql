-- In place of the extension's cloudsync_changes_select, which fails for a role that cannot read every synced table:
-- the clocks of the readable tables from version $1 on, without values. The first SELECT names the columns.
(
  SELECT '' AS tbl, ''::bytea AS pk, '' AS col_name, NULL::bytea AS col_value, 0::int8 AS col_version, 0::int8 AS db_version,
    ''::bytea AS site_id, 0::int8 AS cl, 0::int8 AS seq
  WHERE false
{{- range .Tables}}
  UNION ALL
  SELECT {{.NameLiteral}}, c.pk, c.col_name, NULL, c.col_version, c.db_version, s.site_id,
    coalesce((SELECT col_version FROM {{.Clocks}} WHERE pk = c.pk AND col_name = '{{$.RowMarker}}'), 1), c.seq
  FROM {{.Clocks}} AS c
  LEFT JOIN {{$.Sites}} AS s ON s.id = c.site_id
  WHERE c.db_version >= $1
{{- end}}
)

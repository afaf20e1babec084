package pgapply

import (
	"context"
	"crypto/sha256"
	"embed"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/pgapply/internal/sqltemplate"
)

//go:embed sql/*.sql
var sqlFiles embed.FS

var (
	templates       = sqltemplate.Load(sqlFiles)
	tableDetailsSQL = templates.Render("table_details", nil)
	rewrittenSQL    = templates.Render("rewritten", nil)
)

// randomUUID matches the defaults that a device can stand in for with a random uuid of its own.
var randomUUID = regexp.MustCompile(`^\(?(\w+\.)?(gen_random_uuid|uuid_generate_v[147]|uuid_generate_v1mc|uuidv[47])\(\)(\)::(text|character varying))?$`)

// renames is a Catalogue that knows the former names of its tables and columns. column is empty for the table itself.
type renames interface {
	FormerNames(table, column string) []string
}

// tableDetails is a row of sql/table_details.sql.
type tableDetails struct {
	Defaults    map[string]string
	Indexes     [][]string
	ForeignKeys []struct {
		ParentTable            string
		Columns, ParentColumns []string
	}
}

// DescribeSchema returns the whole answer to ListTables. The caller must not change it.
func (i internals) DescribeSchema(ctx context.Context, caller Caller) (schema *syncgatev1.ListTablesResponse, err error) {
	err = i.db.transact(ctx, caller, func(tx *Tx, _ Catalogue) (err error) {
		if err = tx.Flush(ctx); err == nil {
			schema, err = tx.describeSchema(ctx)
		}
		return err
	})
	return schema, err
}

// describeSchema describes the tables that the transaction's role may read. It does so once for each role and catalogue.
func (tx *Tx) describeSchema(ctx context.Context) (*syncgatev1.ListTablesResponse, error) {
	catalogue := tx.catalogue
	if known, ok := catalogue.schemas.Load(tx.Role); ok {
		return known.(*syncgatev1.ListTablesResponse), nil
	}
	tables, err := catalogue.Tables(ctx, tx)
	if err != nil {
		return nil, err
	}
	details := map[[2]string]tableDetails{}
	tx.Queue(tableDetailsSQL, catalogue.Relations()).Query(func(rows pgx.Rows) error {
		var name [2]string
		var found tableDetails
		_, err := pgx.ForEachRow(rows, []any{&name[0], &name[1], &found}, func() error {
			details[name], found = found, tableDetails{}
			return nil
		})
		return err
	})
	if err := tx.Flush(ctx); err != nil {
		return nil, err
	}
	schema := internals{}.TablesMessage(tables)
	for at, table := range schema.GetTables() {
		addDetails(table, details[[2]string{tables[at].Schema, tables[at].Name}], schema.GetTables())
		if renamed, ok := catalogue.Catalogue.(renames); ok {
			table.FormerNames = renamed.FormerNames(table.GetName(), "")
			for _, column := range table.GetColumns() {
				column.FormerNames = renamed.FormerNames(table.GetName(), column.GetName())
			}
		}
	}
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(schema)
	if err != nil {
		return nil, err
	}
	schema.SchemaDigest = fmt.Sprintf("%.12x", sha256.Sum256(encoded))
	catalogue.schemas.Store(tx.Role, schema)
	return schema, nil
}

// TablesMessage returns what ListTables can say from [DB.Tables] alone.
func (internals) TablesMessage(tables []Table) *syncgatev1.ListTablesResponse {
	valid := func(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }
	response := &syncgatev1.ListTablesResponse{}
	var scripts []string
	for _, table := range tables {
		message := &syncgatev1.Table{Name: valid(table.Name), Schema: valid(table.Schema), SqliteSchema: valid(table.SQLiteSchema)}
		for _, c := range table.Columns {
			message.Columns = append(message.Columns, &syncgatev1.Column{
				Name: valid(c.Name), PostgresType: valid(c.PostgresType), SqliteType: c.SQLiteType,
				PrimaryKey: c.PrimaryKey, NotNull: c.NotNull, SqliteDefault: valid(c.SQLiteDefault), Merge: c.Merge,
			})
		}
		response.Tables, scripts = append(response.Tables, message), append(scripts, message.GetSqliteSchema())
	}
	response.SqliteSchema = strings.Join(scripts, "\n")
	return response
}

// addDetails leaves out whatever names a table or a column that the role may not read.
func addDetails(table *syncgatev1.Table, details tableDetails, all []*syncgatev1.Table) {
	for _, column := range table.GetColumns() {
		if expression, has := details.Defaults[column.GetName()]; has && column.GetSqliteDefault() == "" {
			column.ServerDefault, column.RandomUuid = true, randomUUID.MatchString(expression)
		}
	}
	for _, columns := range details.Indexes {
		if hasColumns(table, columns) {
			table.Indexes = append(table.Indexes, &syncgatev1.Index{Columns: columns})
		}
	}
	for _, fk := range details.ForeignKeys {
		isParent := func(t *syncgatev1.Table) bool {
			return t.GetName() == fk.ParentTable && hasColumns(t, fk.ParentColumns)
		}
		if hasColumns(table, fk.Columns) && slices.ContainsFunc(all, isParent) {
			table.ForeignKeys = append(table.ForeignKeys, &syncgatev1.ForeignKey{
				Columns: fk.Columns, ParentTable: fk.ParentTable, ParentColumns: fk.ParentColumns,
			})
		}
	}
}

func hasColumns(table *syncgatev1.Table, names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool {
		return !slices.ContainsFunc(table.GetColumns(), func(c *syncgatev1.Column) bool { return c.GetName() == name })
	})
}

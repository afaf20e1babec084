package sqlite

import (
	"context"
	"database/sql"
)

// Row has values that are nil, an int64, a float64, a string or a []byte. Its methods return zero for any other type than
// their own, and for a row that is missing.
type Row []any

// At returns a value.
func (r Row) At(i int) any {
	if i >= len(r) {
		return nil
	}
	return r[i]
}

// Int returns an integer.
func (r Row) Int(i int) int64 {
	n, _ := r.At(i).(int64)
	return n
}

// Bool reports whether an integer is not zero.
func (r Row) Bool(i int) bool { return r.Int(i) != 0 }

// Text returns text.
func (r Row) Text(i int) string {
	text, _ := r.At(i).(string)
	return text
}

// Bytes returns a blob.
func (r Row) Bytes(i int) []byte {
	blob, _ := r.At(i).([]byte)
	return blob
}

// Query runs one of the app's queries, and returns its rows by column name.
func Query(ctx context.Context, db *sql.DB, query string, args ...any) ([]map[string]any, error) {
	rows, err := db.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, Explain(err)
	}
	// scanRows reports the same error.
	columns, _ := rows.Columns()
	var results []map[string]any
	err = scanRows(rows, func(row Row) {
		named := make(map[string]any, len(row))
		for i, name := range columns {
			named[name] = row[i]
		}
		results = append(results, named)
	})
	return results, Explain(err)
}

func scanRows(rows *sql.Rows, visit func(Row)) error {
	defer rows.Close()
	columns, err := rows.Columns()
	if err != nil {
		return err
	}
	targets := make([]any, len(columns))
	for rows.Next() {
		row := make(Row, len(columns))
		for i := range row {
			targets[i] = &row[i]
		}
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		for i, value := range row {
			// Some drivers give an empty blob as a nil slice, which would be stored again as NULL.
			if blob, isBlob := value.([]byte); isBlob && blob == nil {
				row[i] = []byte{}
			}
		}
		visit(row)
	}
	return rows.Err()
}

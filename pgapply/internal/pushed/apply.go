package pushed

import (
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/syncgate/syncgate/pgapply"
)

// QueueApply runs a statement for many rows at once, and calls failed for each row that it fails on. The other rows are
// written. A row is a list of texts, with nil for NULL, and the statement gets them all in $1, as texts[column][row].
func QueueApply(tx *pgapply.Tx, statement string, rows [][]*string, failed func(Failure)) {
	QueueApplyAndRead(tx, statement, "", rows, failed)
}

// QueueApplyAndRead is QueueApply with a second statement that runs after the first. A row also fails if that one does.
func QueueApplyAndRead(tx *pgapply.Tx, statement, readBack string, rows [][]*string, failed func(Failure)) {
	tx.Queue("SELECT * FROM syncgate.cloudsync_payload_apply($1, $2, 0, $3)", statement, byColumn(rows), readBack).Query(func(result pgx.Rows) error {
		var f Failure
		var column, constraint, message pgtype.Text
		_, err := pgx.ForEachRow(result, []any{&f.Row, &f.state, &column, &constraint, &message}, func() error {
			f.column, f.constraint, f.message = column.String, constraint.String, message.String
			failed(f)
			return nil
		})
		return err
	})
}

// byColumn turns rows into the array texts[column][row].
func byColumn(rows [][]*string) pgtype.Array[pgtype.Text] {
	width := len(rows[0])
	cells := pgtype.Array[pgtype.Text]{
		Elements: make([]pgtype.Text, width*len(rows)),
		Dims:     []pgtype.ArrayDimension{{Length: int32(width), LowerBound: 1}, {Length: int32(len(rows)), LowerBound: 1}},
		Valid:    true,
	}
	for i, row := range rows {
		for j, text := range row {
			if text != nil {
				cells.Elements[j*len(rows)+i] = pgtype.Text{String: *text, Valid: true}
			}
		}
	}
	return cells
}

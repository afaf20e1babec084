package file

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

var triggerPurposes = []string{"before_insert", "insert", "before_update", "update", "delete", "before_key", "key"}

// triggerName takes the table's position among the file's.
func triggerName(id int, purpose string) string { return fmt.Sprintf("syncgate_%d_%s", id, purpose) }

func (f *File) dropTriggers(id int) {
	for _, purpose := range triggerPurposes {
		f.Exec("DROP TRIGGER IF EXISTS " + triggerName(id, purpose))
	}
}

func (f *File) createTriggers(id int, t *Table) {
	triggers := t.triggersSQL(id)
	for _, purpose := range triggerPurposes {
		if sql := triggers[triggerName(id, purpose)]; sql != "" {
			f.Exec(sql)
		}
	}
	if len(t.mergingPositions()) > 0 {
		f.Exec(statements.Fill(statements.CreateEditsTrigger, statements.Parts{
			"previous": statements.PreviousEdit, "old": "CAST(value AS BLOB)", "new": "CAST(NEW.value AS BLOB)",
		}))
	}
}

// triggersSQL returns each trigger's statement by its name. The TypeScript client writes the same, letter for letter.
func (t *Table) triggersSQL(id int) map[string]string {
	triggers := map[string]string{}
	forKey := func(separator, template string) string {
		return strings.Join(mapped(t.keyColumns(), func(c *Column) string { return c.fill(template) }), separator)
	}
	parts := statements.Parts{
		"table": t.quoted(), "name": sqlite.QuoteText(t.Name), "oldKey": t.storedKeySQL("OLD"), "newKey": t.storedKeySQL("NEW"),
		"sameKey": forKey(" AND ", "OLD.{{column}} = NEW.{{column}}"), "keyHasNul": forKey(" OR ", statements.HasNul),
		"joinedMarks": statements.JoinedMarks,
	}
	fill := func(template, marks string) string {
		parts["marks"] = marks
		return statements.Fill(template, parts)
	}
	forMerging := func(template, source string) []string {
		return mapped(t.mergingPositions(), func(position int) string {
			column := t.Columns[position]
			parts["position"], parts["column"], parts["isChanged"] = strconv.Itoa(position), column.quoted(), column.fill(statements.IsChanged)
			parts["source"] = source
			return statements.Fill(template, parts)
		})
	}
	requireKey := statements.Fill(statements.RequireKey, statements.Parts{
		"message": sqlite.QuoteText(fmt.Sprintf("a row of %s needs a value for its key (%s), which cannot wait for the server's default",
			t.Name, strings.Join(t.namesAt(t.Key), ", "))),
		"keyHasNull": forKey(" OR ", "NEW.{{column}} IS NULL"),
	})
	create := func(purpose, event, condition string, body ...string) {
		triggers[triggerName(id, purpose)] = statements.Fill(statements.CreateTrigger, statements.Parts{
			"trigger": triggerName(id, purpose), "table": t.quoted(), "event": event, "condition": condition, "body": strings.Join(body, ";\n"),
		})
	}
	onUpdate, onReplace, onNewKey := t.marksSQL()
	keyChanged, ofKey := "("+forKey(" OR ", statements.IsChanged)+")", "UPDATE OF "+t.listAt(t.Key)
	noteInsert := strings.Join(slices.Insert(forMerging(statements.NoteFirstValue, ""), 0, fill(statements.NoteInsert, "")), ";\n")
	noteDelete, noteReplaced := fill(statements.NoteDelete, ""), forMerging(statements.NoteEdit, fill(statements.FromReplacedRow, ""))

	create("before_insert", "BEFORE INSERT", "true", slices.Insert(noteReplaced, 0, requireKey, fill(statements.NoteReplacing, onReplace))...)
	create("insert", "AFTER INSERT", "true", noteInsert)
	if merging := t.mergingPositions(); len(merging) > 0 {
		create("before_update", "BEFORE UPDATE OF "+t.listAt(merging), "NOT "+keyChanged, forMerging(statements.NoteEdit, "WHERE")...)
	}
	create("update", "AFTER UPDATE", "NOT "+keyChanged, fill(statements.NoteUpdate, onUpdate))
	create("delete", "AFTER DELETE", "true", noteDelete)
	// A change of key is a delete and an insert. With OR REPLACE, it can also take the place of another row.
	create("before_key", "BEFORE "+ofKey, keyChanged, requireKey, fill(statements.NoteReplacing, "' - *'"))
	create("key", "AFTER "+ofKey, keyChanged, noteDelete, noteInsert, fill(statements.KeepNulls, onNewKey))
	return triggers
}

// marksSQL returns the expressions that give a row's marks: for an update, for INSERT OR REPLACE, and for a change of key.
func (t *Table) marksSQL() (onUpdate, onReplace, onNewKey string) {
	var updated, replaced, nulls []string
	for _, position := range t.cellPositions() {
		column, mark := t.Columns[position], fmt.Sprintf("' %d'", position)
		isChanged, replaceMark := column.fill(statements.IsChanged), mark
		if column.ServerDefault {
			replaceMark = fmt.Sprintf("iif(NEW.%s IS NULL, ' ?', %s)", column.quoted(), mark)
			nulls = append(nulls, fmt.Sprintf("iif(NEW.%s IS NULL, %s, '')", column.quoted(), mark))
		}
		updated = append(updated, fmt.Sprintf("iif(%s, %s, '')", isChanged, mark))
		replaced = append(replaced, fmt.Sprintf("iif(%s, %s, '')", isChanged, replaceMark))
	}
	return sqlite.Concat(updated), sqlite.Concat(replaced), sqlite.Concat(nulls)
}

// fill puts the column's name in a template.
func (c *Column) fill(template string) string {
	return strings.ReplaceAll(template, "{{column}}", c.quoted())
}

package builtin

import (
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/pgapply"
)

// condition is one comparison of a subset's "where".
type condition struct {
	column         *column
	operator       syncgatev1.Operator
	operatorSchema string
	// texts has the values other than NULL, as PostgreSQL reads them. withNull is set if NULL is among the values too.
	texts    []string
	withNull bool
}

// sqlOperators has the name of each operator in SQL. "Not equal" is the opposite of "equal", also for NULL.
var sqlOperators = map[syncgatev1.Operator]string{
	syncgatev1.Operator_OPERATOR_UNSPECIFIED: "=", syncgatev1.Operator_OPERATOR_EQ: "=", syncgatev1.Operator_OPERATOR_NE: "=",
	syncgatev1.Operator_OPERATOR_GT: ">", syncgatev1.Operator_OPERATOR_GTE: ">=",
	syncgatev1.Operator_OPERATOR_LT: "<", syncgatev1.Operator_OPERATOR_LTE: "<=",
}

func (t *tableAccess) readCondition(message *syncgatev1.Condition) (c condition, err error) {
	c = condition{operator: message.GetOperator(), texts: []string{}}
	if c.column, err = t.readableColumn(message.GetColumn()); err != nil {
		return c, err
	}
	c.operatorSchema = t.OperatorSchemas[c.column.Name]
	for _, given := range message.GetValues() {
		value := messages.ValueOf(given)
		if value.IsNull() {
			c.withNull = true
			continue
		}
		text, err := c.column.Codec.Parse(value)
		if err != nil {
			return c, t.wrongValue(c.column, err.Error())
		}
		c.texts = append(c.texts, text)
	}
	switch operator := sqlOperators[c.operator]; {
	case operator == "":
		return c, invalidSubset("has the unknown operator %s for %q of %q; use a value of the enum Operator", c.operator, c.column.Name, t.Name)
	case operator != "=" && (len(c.texts) != 1 || c.withNull):
		return c, invalidSubset("compares %q of %q by %s, which takes one value that is not null", c.column.Name, t.Name, operator)
	case c.operatorSchema == "" && len(c.texts) > 0:
		return c, invalidSubset("compares %q of %q, whose type %s has no order; it can only be tested for null", c.column.Name, t.Name, c.column.DeclaredType)
	}
	return c, nil
}

func (t *tableAccess) wrongValue(col *column, cause string) error {
	return invalidSubset("has a wrong value for %q of %q, whose type is %s: %s", col.Name, t.Name, col.DeclaredType, cause)
}

// queueValueChecks has PostgreSQL read each value that only it can judge. This comes before any row is read. Otherwise
// whether a bad value raises an error could depend on hidden rows.
func (s subset) queueValueChecks(tx *pgapply.Tx) {
	for t, part := range s {
		for _, c := range part.where {
			if len(c.texts) == 0 || c.column.Codec.Checked && tx.StoresAnyText() {
				continue
			}
			tx.Queue(templates.Render("check_subset_values", c.column.forTemplate()), c.texts).Query(func(rows pgx.Rows) error {
				rows.Close()
				// These classes are of a bad value, of a name in one that is unknown, and of one that is too large or odd.
				state := pgapply.SQLState(rows.Err())
				if slices.ContainsFunc([]string{"22", "42", "3F", "54", "0A"}, func(class string) bool { return strings.HasPrefix(state, class) }) {
					return t.wrongValue(c.column, "PostgreSQL cannot read it as that")
				}
				return rows.Err()
			})
		}
	}
}

// conditionSQL is the data of one condition in sql/subset_filter.sql.
type conditionSQL struct {
	Column, Operator string
	// Texts is the parameter. List casts all of it, or else Value casts one text. Neither is set if it has no values.
	Texts, List, Value string
	OrNull, Negated    bool
}

// filter returns the part's "where" as SQL on the row "t". It appends the values to a statement's other parameters.
func (p *tablePart) filter(args ...any) (sql string, allArgs []any) {
	if len(p.where) == 0 {
		return "true", args
	}
	var conditions []conditionSQL
	for _, c := range p.where {
		col := c.column
		data := conditionSQL{
			// The cast takes a domain off, as in a lookup.
			Column: "t." + col.SQLName + "::" + col.Type.Name, OrNull: c.withNull, Negated: c.operator == syncgatev1.Operator_OPERATOR_NE,
			Operator: fmt.Sprintf("OPERATOR(%s.%s)", c.operatorSchema, sqlOperators[c.operator]),
		}
		if len(c.texts) > 0 {
			args = append(args, c.texts)
			data.Texts = fmt.Sprintf("$%d::pg_catalog.text[]", len(args))
			if list, isList := col.Codec.CastList(data.Texts); isList {
				data.List = list
			} else {
				data.Value = col.Cast("given.value")
			}
		}
		conditions = append(conditions, data)
	}
	return templates.RenderPart("subset_filter", conditions), args
}

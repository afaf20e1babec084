package testkit

import (
	"strings"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
)

// ExpectMerges checks the merging columns that the gateway lists for a user, each written as "table.column kind".
func (g *Gateway) ExpectMerges(user User, want ...string) {
	t := g.t
	t.Helper()
	listed, err := g.Client(user).ListTables(t.Context(), connect.NewRequest(&syncgatev1.ListTablesRequest{}))
	Check(t, err)
	var got []string
	for _, table := range listed.Msg.GetTables() {
		for _, column := range table.GetColumns() {
			if column.GetMerge() != "" {
				got = append(got, table.GetName()+"."+column.GetName()+" "+column.GetMerge())
			}
		}
	}
	if strings.Join(got, ", ") != strings.Join(want, ", ") {
		t.Fatalf("got the merging columns %q, want %q", got, want)
	}
}

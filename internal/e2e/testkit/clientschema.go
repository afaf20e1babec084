package testkit

import (
	"encoding/json"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/clientschema"
)

// Tables returns what ListTables tells a user.
func (g *Gateway) Tables(user User) []*syncgatev1.Table {
	g.t.Helper()
	reply, err := g.Client(user).ListTables(g.t.Context(), connect.NewRequest(&syncgatev1.ListTablesRequest{}))
	Check(g.t, err)
	return reply.Msg.GetTables()
}

// ClientSchema returns what `syncgate schema --lang json` would print now.
func (g *Gateway) ClientSchema() json.RawMessage {
	g.t.Helper()
	reader := User{Subject: "anyone", Role: "authenticated", Claims: map[string]any{"tier": "sql-read"}}
	schema, _ := clientschema.FromTables(g.Tables(reader))
	return json.RawMessage(schema.JSON())
}

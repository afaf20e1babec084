package identity

import (
	"errors"
	"fmt"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

func allowedIf(allowed bool) int {
	if allowed {
		return ok
	}
	return denied
}

func TestTiersOnThePublicListener(t *testing.T) {
	t.Parallel()
	db := newNotes(t)
	g := db.Serve(settings{"TIERS_CLAIM": "tiers", "ANON_ROLE": "anon"}.env())
	for i, c := range []struct {
		tiers         any
		reads, writes bool
	}{
		{nil, false, false},
		{[]string{}, false, false},
		{[]string{"gold"}, false, false},
		{[]string{"sql-read"}, true, false},
		{[]string{"sql-write"}, true, true},
		{[]string{"sql-write", "gold", "sql-read"}, true, true},
		{[]string{"sql-read", "sql-admin"}, true, true},
		{[]string{"admin"}, true, true},
	} {
		user := testkit.User{Subject: fmt.Sprint("user", i), Role: "authenticated", Claims: object{"tiers": c.tiers}}
		token, note := user.Token(), pushNote(user.Subject, user.Subject, "")
		t.Run(fmt.Sprint(c.tiers), func(t *testing.T) {
			whoAmI(g.URL, token).expect(t, ok)
			for _, rpc := range []string{"Pull", "ListTables", "Sync"} {
				call(g.URL, "SyncService/"+rpc, token, pullAll).expect(t, allowedIf(c.reads))
			}
			stock(g.URL, "check", token).expect(t, allowedIf(c.reads))

			call(g.URL, "SyncService/Push", token, note).expect(t, allowedIf(c.writes))
			call(g.URL, "SyncService/Sync", token, note).expect(t, allowedIf(c.writes))
			encoded := payload.New(payload.Change{
				Table: "notes", Key: testkit.EncodeKey(user.Subject), Column: "owner", Value: payload.Text(user.Subject),
				ColumnVersion: 1, CausalLength: 1,
			}).Encode()
			call(g.URL, "SyncService/Sync", token, object{"siteId": siteID, "payload": encoded}).expect(t, allowedIf(c.writes))
			_, err := g.StockRoutes(user, payload.SiteID{1}).Send(encoded, 1, 1)
			if refusal, is := errors.AsType[*testkit.StatusError](err); c.writes != (err == nil) || is && refusal.Status != denied {
				t.Errorf("a stock client's push: %v", err)
			}
		})
	}
	whoAmI(g.URL, "").expectRole(t, "anon")
	call(g.URL, "SyncService/Pull", "", pullAll).expect(t, denied)
	db.Expect("SELECT id FROM notes", "user4", "user5", "user6", "user7")
}

func TestTheCallIsCheckedBeforeWhatItCarries(t *testing.T) {
	t.Parallel()
	g := newNotes(t).Serve(settings{"TIERS_CLAIM": ".app.tiers"}.env())
	holding := func(tier string) string { return hs256.token(object{"app": object{"tiers": []string{tier}}}) }
	damaged := object{"siteId": siteID, "payload": []byte("no payload")}
	call(g.URL, "SyncService/Push", holding("sql-read"), damaged).expect(t, denied)
	call(g.URL, "SyncService/Push", holding("sql-read"), pullAll).expect(t, denied)
	call(g.URL, "SyncService/Push", holding("sql-write"), damaged).expect(t, 400)
}

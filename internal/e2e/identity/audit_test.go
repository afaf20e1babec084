package identity

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

type auditLine struct {
	Msg, Subject, Role, Action, Outcome, Reason string
	Tables                                      []string
	text                                        string
}

// onlyAudit returns the one audit line that follows the log's first skipped bytes.
func onlyAudit(t *testing.T, g *testkit.Gateway, skipped int) auditLine {
	t.Helper()
	var lines []auditLine
	testkit.Eventually(t, "an audit line is written", func() bool {
		for text := range strings.Lines(g.Log()[skipped:]) {
			line := auditLine{text: text}
			if json.Unmarshal([]byte(text), &line) == nil && line.Msg == "audit" {
				lines = append(lines, line)
			}
		}
		return len(lines) > 0
	})
	if len(lines) != 1 {
		t.Errorf("got %d audit lines, want 1: %v", len(lines), lines)
	}
	return lines[0]
}

func TestTheAuditLog(t *testing.T) {
	t.Parallel()
	db := newNotes(t)
	db.Exec("ALTER TABLE notes ADD CHECK (body <> 'forbidden value')")
	g := serveWithWorkers(db, settings{"TIERS_CLAIM": "tiers"})
	audited := func(url, rpc, bearer string, request object) (reply, auditLine) {
		t.Helper()
		skipped := len(g.Log())
		return call(url, rpc, bearer, request), onlyAudit(t, g, skipped)
	}
	reader, writer := hs256.token(object{"tiers": []string{"sql-read"}}), hs256.token(object{"tiers": []string{"sql-write"}})

	call(g.URL, "SyncService/Pull", reader, pullAll).expect(t, ok)
	expectNone(t, g.Log(), `"audit"`)

	for _, rpc := range []string{"Push", "Sync"} {
		_, line := audited(g.URL, "SyncService/"+rpc, writer, pushNote("private key "+rpc, "alice", "private value"))
		expectEqual(t, "a push", []any{line.Subject, line.Role, line.Tables}, "[alice authenticated [notes]]")
		expectParts(t, line.Action, rpc)
		expectParts(t, line.text, `"applied":1`)
	}
	_, line := audited(g.URL, "SyncService/Push", writer, pushNote("private key", "alice", "forbidden value"))
	expectParts(t, line.text, `"rejected":1`)

	lowTier, line := audited(g.URL, "SyncService/Sync", reader, pushNote("private key", "alice", ""))
	lowTier.expect(t, denied)
	expectEqual(t, "a refusal", []string{line.Subject, line.Role}, "[alice authenticated]")
	expectParts(t, line.Reason, "sql-read", "sql-write")

	wrongRole, line := audited(g.URL, "SyncService/Pull", hs256.token(object{"role": "stranger"}), pullAll)
	expectParts(t, line.Reason, "stranger")
	expectEqual(t, "whose role was refused", line.Subject, "alice")
	expectEqual(t, "what callers learn of two refusals", wrongRole, lowTier)

	expired, line := audited(g.URL, "SyncService/Pull", hs256.token(object{"exp": in(-time.Hour)}), pullAll)
	expired.expect(t, invalid, "expired")
	expectParts(t, line.Reason, "expired")
	forged, _ := audited(g.URL, "SyncService/Pull", newES256("").token(nil), pullAll)
	roleless, line := audited(g.URL, "SyncService/Pull", hs256.token(object{"role": nil}), pullAll)
	expectParts(t, line.Reason, "role")
	expectEqual(t, "what callers learn of two invalid tokens", forged, roleless)

	for _, rpc := range []string{"SyncService/Pull", "SyncService/WhoAmI", "AdminService/ListDevices"} {
		_, line = audited(g.ServiceURL, rpc, testkit.ServiceKey("admin"), nil)
		expectParts(t, line.text, "admin-job", "service_role", strings.Split(rpc, "/")[1])
	}
	wrongKey, _ := audited(g.ServiceURL, "SyncService/Pull", testkit.ServiceKey("mistyped"), pullAll)
	wrongKey.expect(t, invalid)

	skipped := len(g.Log())
	stock(g.URL, "upload", reader).expect(t, denied)
	expectParts(t, onlyAudit(t, g, skipped).Reason, "sql-read", "sql-write")

	expectNone(t, g.Log(), "eyJ", testkit.Secret, testkit.ServiceKey(""), "private", "forbidden value")
}

func TestAPushThatCannotBeReadIsAuditedWithoutItsValues(t *testing.T) {
	t.Parallel()
	g := serveWithWorkers(newNotes(t), nil)
	mistyped := object{"siteId": siteID, "changes": []object{{"table": "notes", "key": []object{{"integer": "private key"}}}}}
	for url, bearer := range map[string]string{g.URL: hs256.token(nil), g.ServiceURL: testkit.ServiceKey("admin")} {
		skipped := len(g.Log())
		call(url, "SyncService/Push", bearer, mistyped).expect(t, 400)
		expectEqual(t, "the outcome", onlyAudit(t, g, skipped).Outcome, "refused")
	}
	expectNone(t, g.Log(), "private")
}

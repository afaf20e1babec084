package main_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestOperatorsSaveAndRemoveRefusedRows(t *testing.T) {
	db := notesDatabase(t)
	g, owner := db.Serve(), testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(testkit.Owner)}
	for _, subject := range words("a b c") {
		fail(t, clientOf(g, subject), "refused 1 row", "push", "--table", "notes", "id=by-"+subject, "owner=z", "body=é<\n")
	}
	expectText(t, succeed(t, owner, "rejections", "list").stdout, "'by-a'", "'by-b'", "waiting", "row-level security")

	var exported struct {
		Site      string
		Payload   []byte
		Rejection struct{ ID string }
	}
	testkit.Check(t, json.Unmarshal([]byte(succeed(t, owner, words("rejections export --subject a")...).stdout), &exported))
	succeed(t, clientOf(g, "z"), "push", writeFile(t, "saved.payload", string(exported.Payload)))
	db.Expect("TABLE notes", "by-a|z|é<\n")

	fail(t, owner, "a filter or --all", "rejections", "drop")
	fail(t, owner, "--subject is empty", words("rejections drop --table notes --subject=")...)
	fail(t, owner, "nothing was dropped", "rejections", "drop", exported.Rejection.ID, "999")
	expectText(t, succeed(t, owner, "rejections", "drop", exported.Rejection.ID).stdout, "Dropped 1 refused row.", "'by-a'")
	expectText(t, succeed(t, owner, words("rejections drop --subject c")...).stdout, "Dropped 1 refused row.", "'by-c'")

	var device struct{ ID json.Number }
	testkit.Check(t, json.Unmarshal([]byte(succeed(t, owner, words("devices list --json --subject b")...).stdout), &device))
	fail(t, owner, "1 waiting row", "devices", "forget", device.ID.String())
	expectText(t, succeed(t, owner, "devices", "forget", "--force", device.ID.String()).stdout, `of "b"`, "1 refused row (1 waiting)")
	fail(t, owner, "no device", "devices", "forget", device.ID.String())
	expectText(t, succeed(t, owner, "rejections", "list").stderr, "No refused rows.")
	if left := succeed(t, owner, "devices", "list").stdout; !strings.Contains(left, exported.Site) || strings.Contains(left, " b ") {
		t.Errorf("the devices are now:\n%s", left)
	}
}

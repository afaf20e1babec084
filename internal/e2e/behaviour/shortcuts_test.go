package behaviour

import (
	"testing"

	"connectrpc.com/connect"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func TestTriggerThatIsCreatedDuringAPushStillReachesTheWriter(t *testing.T) {
	db, g := builtin.serveNotes(t, alicesNote)
	phone := g.Model(alice, testkit.OverConnect)
	phone.Sync()
	migration := db.Begin()
	migration.Exec(`CREATE FUNCTION shout() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN NEW.body := upper(NEW.body); RETURN NEW; END';
		CREATE TRIGGER syncgate_lookalike BEFORE UPDATE ON notes FOR EACH ROW EXECUTE FUNCTION shout()`)
	phone.Put("notes", "n1", cells{"body": "eggs"})
	pushed := inBackground(t, func() error {
		_, err := phone.TryPush()
		return err
	})
	db.AwaitLockWaits(1)
	migration.Exec("COMMIT")
	pushed()
	phone.Sync()
	phone.Expect("notes", "n1|a|EGGS")
}

func TestRoleIsCheckedAgainWhenAnotherTakesItsName(t *testing.T) {
	db := builtin.notesDatabase(t)
	root := db.Login(testkit.Superuser)
	role := db.Cluster.NewLogin(t, "ROLE "+testkit.Authenticator)
	unbound := db.Cluster.NewLogin(t, "BYPASSRLS ROLE "+testkit.Authenticator)
	client := db.Serve(testkit.Env{"SYNCGATE_ALLOWED_ROLES": role}).Client(testkit.User{Subject: "a", Role: role})
	_, err := client.WhoAmI(t.Context(), connect.NewRequest(&syncgatev1.WhoAmIRequest{}))
	testkit.Check(t, err)
	root.Exec("ALTER ROLE " + role + " RENAME TO retired_" + role + "; ALTER ROLE " + unbound + " RENAME TO " + role)
	_, err = client.WhoAmI(t.Context(), connect.NewRequest(&syncgatev1.WhoAmIRequest{}))
	expectCode(t, err, connect.CodePermissionDenied, "permission denied")
}

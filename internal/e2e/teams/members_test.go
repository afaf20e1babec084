package teams

import (
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const ownTeams = "team IN (SELECT team FROM members WHERE member = auth.user_id())"

func TestEveryKindOfWriteToMembershipsReachesItsMember(t *testing.T) {
	t.Parallel()
	const id = "0A000000-0000-0000-0000-00000000000F"
	for name, c := range map[string]struct{ columnType, sub, policy, setup string }{
		"declared":             {"text", "ümit|7", ownTeams, declareMember},
		"seen in the policy":   {"text", `a,"b`, ownTeams, syncMembers},
		"a uuid in upper case": {"uuid", id, strings.Replace(ownTeams, "user_id", "uid", 1), declareMember},
		"a uuid in a key":      {"uuid", id, strings.Replace(ownTeams, "user_id", "uid", 1), syncMembers},
		"a number with zeros":  {"bigint", "007", strings.Replace(ownTeams, "user_id()", "user_id()::bigint", 1), declareMember},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := teamsDatabase(t, "false", "TRUNCATE members; ALTER TABLE members ALTER member TYPE "+c.columnType+" USING NULL")
			db.Exec("ALTER POLICY team ON tasks USING (" + c.policy + "); INSERT INTO tasks VALUES ('a', 'red', ''), ('b', 'blue', '');" + c.setup)
			device := db.Serve().Model(testkit.NewUser(c.sub), testkit.OverConnect)
			s := watch(t, device)
			other := map[string]string{"text": "x", "uuid": strings.Repeat("1", 32), "bigint": "1"}[c.columnType]
			for _, step := range []struct{ sql, want string }{
				{"INSERT INTO members VALUES ('$sub', 'red')", "a"},
				{"UPDATE members SET team = 'blue'", "b"},
				{"UPDATE members SET member = '$other'", ""},
				{"UPDATE members SET member = '$sub'", "b"},
				{"DELETE FROM members", ""},
				{"SET session_replication_role = replica; INSERT INTO members VALUES ('$other', 'blue'), ('$sub', 'red')", "a"},
				{"TRUNCATE members", ""},
			} {
				db.Login(testkit.Superuser).Exec(strings.NewReplacer("$sub", c.sub, "$other", other).Replace(step.sql))
				s.followUntil(step.sql, func() bool { return strings.Join(keysIn(device, "tasks"), " ") == step.want })
			}
		})
	}
}

func TestAMembershipThatMayConcernOthersCountsForEveryone(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ policy, setup, grant string }{
		"one user's row lets another in": {
			"title IN (SELECT theirs.member FROM members mine JOIN members theirs USING (team) WHERE mine.member = auth.user_id())",
			syncMembers, "INSERT INTO members VALUES ('bob', 'team0')",
		},
		"the row names nobody": {
			"team IN (SELECT team FROM members WHERE member IN (auth.user_id(), ''))", declareMember, "INSERT INTO members VALUES ('', 'red')",
		},
		"the declared column was renamed": {ownTeams, declareMember + "ALTER TABLE members RENAME member TO who", "INSERT INTO members VALUES ('u0', 'red')"},
		"the trigger is off": {
			ownTeams, declareMember + "ALTER TABLE members DISABLE TRIGGER syncgate_member", "INSERT INTO members VALUES ('u0', 'red')",
		},
		"the declaration was taken back": {
			ownTeams, declareMember + "SELECT syncgate.declare_member('members', NULL)", "INSERT INTO members VALUES ('u0', 'red')",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := teamsDatabase(t, c.policy, "INSERT INTO tasks VALUES ('a', 'red', 'bob');"+c.setup)
			device := db.Serve().Model(testkit.NewUser("u0"), testkit.OverConnect)
			device.Sync()
			device.Expect("tasks")
			db.Exec(c.grant)
			device.Sync()
			device.Expect("tasks", "a|red|bob")
		})
	}
}

func TestDeclareMemberSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	db := teamsDatabase(t, ownTeams, "ALTER TABLE members ADD friends text[]; CREATE VIEW people AS TABLE members")
	for arguments, want := range map[string]string{
		"'members', 'user_id'": "public.members has no stored column user_id",
		"'members', 'friends'": "public.members.friends has the type text[]",
		"'people', 'member'":   "public.people is not a table",
	} {
		if err := db.TryExec("SELECT syncgate.declare_member(" + arguments + ")"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestFoldingOldTouchesHidesNoChangeOfMembership(t *testing.T) {
	t.Parallel()
	db := teamsDatabase(t, ownTeams, "INSERT INTO tasks VALUES ('a', 'team0', '');"+declareMember)
	device := db.Serve().Model(testkit.NewUser("u0"), testkit.OverConnect)
	device.Sync()
	db.Exec(`DELETE FROM members WHERE member = 'u0';
		INSERT INTO syncgate.member_touches SELECT member, source, -n, stamp FROM syncgate.member_touches, generate_series(1, 9) n;
		SELECT syncgate.fold_touches()`)
	db.Expect("SELECT backend FROM syncgate.member_touches", "0")
	device.Sync()
	device.Expect("tasks")
}

func TestAPruneKeepsNoHashOfAMemberAndHidesNoChange(t *testing.T) {
	t.Parallel()
	db := teamsDatabase(t, ownTeams, "INSERT INTO tasks VALUES ('a', 'team0', '');"+declareMember)
	device := db.Serve().Model(testkit.NewUser("u0"), testkit.OverConnect)
	device.Sync()
	db.Exec("DELETE FROM members WHERE member = 'u0'")
	db.Run("prune", "--older-than", "30d")
	db.Expect("TABLE syncgate.member_touches")
	device.Sync()
	device.Expect("tasks")
}

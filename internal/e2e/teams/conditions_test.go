package teams

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/encoding/protowire"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

// The extension's schema is not on the search path, so "=" alone would compare a citext as text.
const typesSchema = `
	CREATE SCHEMA extensions; CREATE EXTENSION citext SCHEMA extensions; GRANT USAGE ON SCHEMA extensions TO authenticated;
	CREATE TYPE size AS ENUM ('small', 'medium', 'large');
	CREATE DOMAIN shirt AS size;
	CREATE TABLE things (
		id text PRIMARY KEY, owner text, secret text, "odd ""name""" varchar(3), count int2, price numeric, done boolean, token uuid, due date,
		seen timestamptz, size shirt, email extensions.citext, tags text[], span interval, data jsonb, raw json, bytes bytea);
	ALTER TABLE things ENABLE ROW LEVEL SECURITY;
	CREATE POLICY own ON things USING (owner = auth.user_id());
	GRANT SELECT (id, owner, "odd ""name""", count, price, done, token, due, seen, size, email, tags, span, data, raw, bytes) ON things TO authenticated;
	INSERT INTO things VALUES
		('a', 'ann', 'x', 'abc', 2, 9.5, true, 'aaaaaaaa-0000-0000-0000-000000000000', '2026-01-01', '2026-01-01 12:00Z', 'small', 'Ann@x', '{a,b}', '1 day', '{"a": 1}', '1', '\x00'),
		('b', 'ann', 'y', 'a''', 10, 10, false, gen_random_uuid(), '2026-06-01', '2026-01-01 14:00Z', 'large', 'bob@x', '{b}', '36 hours', '[]', '2', '\x01'),
		('hidden', 'bob', 'x', 'abc', 2, 9.5, true, NULL, '2026-01-01', NULL, 'small', 'Ann@x', '{a,b}', '1 day', NULL, NULL, NULL);
	INSERT INTO things (id, owner) VALUES ('null', 'ann');
	CREATE TABLE closed (id text PRIMARY KEY);
	CREATE TABLE folders (id text PRIMARY KEY, parent text REFERENCES folders, shut text REFERENCES closed);
	GRANT SELECT ON folders TO authenticated`

func serveTypes(t *testing.T) *testkit.Gateway {
	t.Parallel()
	db := testkit.NewDatabase(t)
	db.Exec(typesSchema)
	db.Enable("things", "closed", "folders")
	return db.Serve()
}

func TestConditionsCompareInTheColumnsOwnType(t *testing.T) {
	device := serveTypes(t).Model(ann, testkit.OverGRPC)
	between := where("count", gt, 1)
	between.Where = append(between.Where, testkit.Condition("count", lte, 9))
	for _, c := range []struct {
		part *part
		want string
	}{
		{where(`odd "name"`, eq, "abc"), "a"},
		{where(`ODD "name"`, eq, "abcd", "a'", "'); DROP TABLE things; --"), "b"},
		{where("id", eq, "hidden", "a"), "a"},
		{where("count", eq), ""},
		{where("count", eq, nil), "null"},
		{where("count", eq, 2, nil), "a null"},
		{where("count", ne, 2), "b null"},
		{where("count", ne, 2, nil), "b"},
		{where("count", ne), "a b null"},
		{where("count", gte, "10"), "b"},
		{between, "a"},
		{where("price", lt, 10), "a"},
		{where("price", eq, 9.5, "10.00"), "a b"},
		{where("done", eq, false), "b"},
		{where("token", eq, "AAAAAAAA-0000-0000-0000-000000000000"), "a"},
		{where("due", gt, "2026-01-01"), "b"},
		{where("seen", lt, "2026-01-01T15:00:00+02:00"), "a"},
		{where("size", gte, "medium"), "b"},
		{where("email", eq, "ANN@X"), "a"},
		{where("tags", eq, `["a","b"]`, `["c"]`), "a"},
		{where("span", gt, "PT30H"), "b"},
		{where("data", eq, `{"a":1}`), "a"},
		{where("raw", ne, nil), "a b"},
		{where("bytes", eq, []byte{1}), "b"},
		{&part{None: true}, ""},
		{&part{}, "a b null"},
	} {
		device.Subset = subsetOf(parts{"things": c.part})
		device.Pull()
		expectKeys(t, c.part.String(), keysIn(device, "things"), c.want)
	}
}

func TestABadSubsetIsRefusedByNameOnEveryCall(t *testing.T) {
	g := serveTypes(t)
	newer, conditions := &part{}, &part{Where: slices.Repeat(where("id", eq).GetWhere(), 33)}
	newer.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 99, protowire.VarintType), 1))
	for want, tables := range map[string]parts{
		`table "thing", which does not sync, or which this role may not read`:       {"thing": {}},
		`table "closed", which does not sync, or which this role may not read`:      {"closed": {}},
		`column "nope", which "things" does not have, or which this role may not`:   {"things": where("nope", eq, 1)},
		`column "secret", which "things" does not have, or which this role may not`: {"things": where("secret", eq, "x")},
		`column "SECRET", which "things" does not have, or which this role may not`: {"things": columns("SECRET")},
		`unknown operator 17 for "count"`:                                           {"things": where("count", 17, 1)},
		`wrong value for "count" of "things", whose type is smallint`:               {"things": where("count", eq, 1, 40000)},
		`wrong value for "size" of "things"`:                                        {"things": where("size", eq, "small", "huge")},
		`wrong value for "due" of "things"`:                                         {"things": where("due", gt, "2026-02-30")},
		`wrong value for "token" of "things"`:                                       {"things": where("token", eq, "x")},
		`wrong value for "id" of "things"`:                                          {"things": where("id", eq, "a\x00")},
		`compares "count" of "things" by >, which takes one value`:                  {"things": where("count", gt, 1, 2)},
		`compares "count" of "things" by <, which takes one value that is not null`: {"things": where("count", lt, nil)},
		`compares "raw" of "things", whose type json has no order`:                  {"things": where("raw", eq, "1")},
		`cycle of via, which the table "folders"`:                                   {"folders": {Via: "parent"}},
		`via "shut", which is in no foreign key`:                                    {"folders": {Via: "shut"}},
		`names the table "things" twice`:                                            {"things": {}, "Things": {}},
		`none of the table "things" and for a part`:                                 {"things": {None: true, Via: "id"}},
		`with the table "things", the subset has more than 2000 terms`:              {"things": where("count", eq, slices.Repeat([]any{1}, 1999)...)},
		`33 conditions on "things", and the limit is 32`:                            {"things": conditions},
		`and the limit is 100000`:                                                   {"things": where("id", eq, strings.Repeat("x", 100_000))},
		`a table of the subset has the unknown field number 99`:                     {"things": newer},
	} {
		// The user without rows must get the same answer, whatever the hidden rows are.
		for _, user := range []testkit.User{ann, testkit.NewUser("nobody")} {
			site, client, subset := testkit.NewSiteID(), g.Client(user), subsetOf(tables)
			_, pullErr := client.Pull(t.Context(), connect.NewRequest(&syncgatev1.PullRequest{SiteId: site[:], Subset: subset}))
			_, syncErr := client.Sync(t.Context(), connect.NewRequest(&syncgatev1.SyncRequest{SiteId: site[:], Subset: subset}))
			opened, err := client.Watch(t.Context(), connect.NewRequest(&syncgatev1.WatchRequest{SiteId: site[:], Subset: subset}))
			if testkit.Check(t, err); opened.Receive() {
				t.Fatalf("Watch took a subset that should fail with %q", want)
			}
			for _, err := range []error{pullErr, syncErr, opened.Err()} {
				if connect.CodeOf(err) != connect.CodeInvalidArgument || !strings.Contains(err.Error(), want) {
					t.Errorf("got %.300v, want invalid_argument with %q", err, want)
				}
			}
		}
	}
}

func TestJSONIsStrictInsideASubsetAlone(t *testing.T) {
	g := serveTypes(t)
	header := http.Header{"Authorization": {"Bearer " + ann.Token()}, "Content-Type": {"application/json"}}
	for subset, want := range map[string]string{
		`{"things": false}`: `unknown field \"things\"`,
		`{"tables": {"things": {"where": [{"column": "count", "operator": "gte"}]}}}`:        `\"gte\"`,
		`{"tables": {"things": {"where": [{"column": "count", "values": [{"txt": "1"}]}]}}}`: `unknown field \"txt\"`,
		`{"tables": {"things": {"none": true}}}`:                                             "cursor",
		"null":                                                                               "payload",
	} {
		body := `{"siteId": "AAAAAAAAAAAAAAAAAAAAAA==", "newer": 1, "subset": ` + subset + "}"
		status, reply, err := g.Fetch(http.MethodPost, g.URL+"/syncgate.v1.SyncService/Pull", header, []byte(body))
		if testkit.Check(t, err); !strings.Contains(string(reply), want) || (status == http.StatusOK) == strings.Contains(want, `"`) {
			t.Errorf("%s: got %d %.300s, want %s", subset, status, reply, want)
		}
	}
}

func TestTheExtensionEngineRefusesASubset(t *testing.T) {
	t.Parallel()
	db := testkit.NewExtensionDatabase(t)
	db.Exec(testkit.NotesSchema + "INSERT INTO notes VALUES ('n1', 'ann', '')")
	db.Enable("notes")
	device := db.Serve().Model(ann, testkit.OverConnect)
	device.Subset = subsetOf(parts{"notes": {None: true}})
	if _, err := device.TryPullPage(); connect.CodeOf(err) != connect.CodeInvalidArgument || !strings.Contains(err.Error(), "extension engine") {
		t.Fatalf("got %v, want it to name the engine", err)
	}
	device.Subset = subsetOf(nil)
	testkit.Settle(device)
}

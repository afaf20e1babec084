package behaviour

import (
	"slices"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/payload"
)

// sharingSchema lets a guest at an owner's rows. notes reads shares directly, and tasks through a function.
const sharingSchema = `
	CREATE TABLE shares (guest text PRIMARY KEY, host text, writes boolean);
	GRANT SELECT ON shares TO authenticated;
	CREATE FUNCTION hosts(writing boolean) RETURNS SETOF text LANGUAGE sql STABLE SECURITY DEFINER
	AS 'SELECT host FROM public.shares WHERE guest = auth.user_id() AND (writes OR NOT writing)';
	CREATE POLICY reader ON notes FOR SELECT USING (owner IN (SELECT host FROM shares WHERE guest = auth.user_id()));
	CREATE POLICY writer ON notes USING (owner IN (SELECT host FROM shares WHERE guest = auth.user_id() AND writes));
	CREATE POLICY reader ON tasks FOR SELECT USING (owner IN (SELECT hosts(false)));
	CREATE POLICY writer ON tasks USING (owner IN (SELECT hosts(true)));
	CREATE POLICY auditor ON notes FOR SELECT USING (owner = auth.jwt() ->> 'audits');
	CREATE POLICY auditor ON tasks FOR SELECT USING (owner = auth.jwt() ->> 'audits');`

var sharingSteps = []step{{8, sqlGrants}, {5, sqlRevokes}, {5, claimsChange}, {14, guestEdits}, {5, guestDeletes}, {2, (*world).settle}}

// sqlGrants makes a user a member, who may or may not write.
func sqlGrants(w *world) {
	guest := w.pickUser()
	w.admitted[guest.Subject] = true
	w.execSQL("INSERT INTO shares VALUES ($1, $2, $3) ON CONFLICT (guest) DO UPDATE SET writes = $3",
		guest.Subject, otherUser(guest).Subject, w.random.IntN(2) == 0)
}

func sqlRevokes(w *world) { w.execSQL("DELETE FROM shares WHERE guest = $1", w.pickUser().Subject) }

func claimsChange(w *world) {
	d := pick(w, w.devices)
	d.user.Claims = pick(w, []map[string]any{nil, {"audits": otherUser(d.user).Subject}})
	w.admitted[d.user.Subject] = w.admitted[d.user.Subject] || d.user.Claims != nil
	w.record("%s now has the claims %v", d.name, d.user.Claims)
	switch client := d.Device.(type) {
	case *testkit.Model:
		client.User = d.user
	case *testkit.StockClient:
		client.User = d.user
	}
}

// guestEdits edits one of the other user's rows if the device has it, whether or not it still may.
func guestEdits(w *world) {
	d, body := pick(w, w.devices), w.pickBody()
	row := w.pickRow(otherUser(d.user))
	if slices.ContainsFunc(d.Rows(row.table), func(held []payload.Value) bool { return held[0].Data() == row.key }) {
		w.record("%s edits %v to %v", d.name, row, body)
		d.wrote[row] = true
		d.Put(row.table, row.key, cells{"body": body})
	}
}

func guestDeletes(w *world) {
	d := pick(w, w.devices)
	row := w.pickRow(otherUser(d.user))
	w.record("%s deletes %v", d.name, row)
	d.Delete(row.table, row.key)
}

// isWaiting reports whether the server keeps a write of this device to the row, and will try it again.
func (w *world) isWaiting(d *device, row target) bool {
	return slices.ContainsFunc(listRejections(w.t, w.gateways[0], d.user, d.site()), func(r *syncgatev1.Rejection) bool {
		return r.GetWillRetry() && r.GetTable() == row.table && r.GetKey()[0].GetText() == row.key
	})
}

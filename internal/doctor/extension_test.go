package doctor_test

import (
	"testing"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

func newExtensionPatient(t *testing.T) *patient {
	t.Helper()
	t.Parallel()
	p := admit(t, testkit.NewExtensionDatabase(t))
	p.expect("engine-limits", warning)
	p.usual = []string{"engine-limits"}
	p.expectHealthy()
	return p
}

func TestThePrintedSQLMendsTheExtension(t *testing.T) {
	for _, c := range []struct{ name, check, spoil string }{
		{"clocks", "extension-grant", "REVOKE UPDATE ON notes_cloudsync FROM authenticated"},
		{"sequence", "extension-grant", "REVOKE ALL ON SEQUENCE cloudsync_site_id_id_seq FROM authenticated"},
		{"disabled trigger", "capture", "ALTER TABLE notes DISABLE TRIGGER cloudsync_after_update_notes"},
		{"dropped trigger", "capture", "DROP TRIGGER cloudsync_after_delete_notes ON notes"},
		{"open table", "row-security", "ALTER TABLE notes DISABLE ROW LEVEL SECURITY"},
	} {
		t.Run(c.name, func(t *testing.T) {
			p := newExtensionPatient(t)
			p.spoil(c.spoil)
			p.cure(c.check, fault)
		})
	}
}

func TestLeavingTheExtensionClearsItsLimitsButNotItsTables(t *testing.T) {
	p := newExtensionPatient(t)
	p.usual = nil
	p.apply(p.expect("engine-limits", warning))
	p.usual = []string{"engine-mismatch"}
	p.expectHealthy()
	p.usual = []string{"engine-limits"}
	p.cure("engine-mismatch", warning)
}

func TestTheExtensionIsChosenAndAbsent(t *testing.T) {
	p := newPatient(t)
	p.env["SYNCGATE_ENGINE"] = "extension"
	p.cure("engine-missing", fault)
}

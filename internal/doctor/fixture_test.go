package doctor_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/databases"
	"github.com/syncgate/syncgate/internal/doctor"
	"github.com/syncgate/syncgate/internal/e2e/testkit"
	"github.com/syncgate/syncgate/internal/settings"
)

func TestMain(m *testing.M) { testkit.Main(m) }

// patient is a healthy set-up. It has its own login and role, because the cluster's roles are common to all tests.
type patient struct {
	*testkit.Database
	t           *testing.T
	env         testkit.Env
	login, role string
	superuser   *testkit.Session
	// usual has the checks that the set-up fails even when healthy.
	usual []string
}

func newPatient(t *testing.T) *patient {
	t.Helper()
	t.Parallel()
	return admit(t, testkit.NewDatabase(t))
}

func admit(t *testing.T, db *testkit.Database) *patient {
	t.Helper()
	p := &patient{Database: db, t: t, superuser: db.Login(testkit.Superuser), role: db.Cluster.NewLogin(t, "IN ROLE authenticated")}
	p.login = db.Cluster.NewLogin(t, "NOINHERIT IN ROLE "+p.role)
	p.env = testkit.Env{"SYNCGATE_DATABASE_URL": db.URL(p.login), "SYNCGATE_ALLOWED_ROLES": p.role}
	db.Exec(testkit.NotesSchema + "GRANT EXECUTE ON FUNCTION syncgate.gateway() TO " + p.login)
	db.Enable("notes")
	return p
}

// spoil runs SQL as the superuser, with $login and $role filled in.
func (p *patient) spoil(sql string) {
	p.t.Helper()
	p.superuser.Exec(strings.NewReplacer("$login", p.login, "$role", p.role).Replace(sql))
}

func (p *patient) examine() doctor.Report {
	p.t.Helper()
	s, err := settings.Load(maps.Clone(p.env))
	testkit.Check(p.t, err)
	report := doctor.ExamineDatabase(p.t.Context(), s, "", databases.Logins{URL: s.DatabaseURL, ServiceURL: s.ServiceDatabaseURL})
	report.Add(doctor.CheckKeys(p.t.Context(), s)...)
	report.Findings = slices.DeleteFunc(report.Findings, func(f doctor.Finding) bool { return slices.Contains(p.usual, f.Check) })
	return report
}

func (p *patient) expectHealthy() {
	p.t.Helper()
	if report := p.examine(); !report.OK || len(report.Findings) > 0 {
		p.t.Fatalf("got %+v, want no finding", report)
	}
}

func (p *patient) expect(check string, severity doctor.Severity) doctor.Finding {
	p.t.Helper()
	report := p.examine()
	i := slices.IndexFunc(report.Findings, func(f doctor.Finding) bool { return f.Check == check })
	if i < 0 || report.Findings[i].Severity != severity || report.OK != (severity == doctor.Warning) {
		p.t.Fatalf("got %+v, want the %s %s", report, severity, check)
	}
	return report.Findings[i]
}

// cure expects a finding, applies its fix as printed, and expects health.
func (p *patient) cure(check string, severity doctor.Severity) {
	p.t.Helper()
	p.apply(p.expect(check, severity))
	p.expectHealthy()
}

func (p *patient) apply(f doctor.Finding) {
	p.t.Helper()
	if name, value, found := strings.Cut(f.Setting, "="); found {
		p.env[name] = value
	} else if f.Command != "" {
		p.Run(strings.Fields(f.Command)[1:]...)
	} else {
		p.Login(testkit.Superuser).Exec(f.SQL)
	}
}

// Package doctor finds what is wrong with a gateway's set-up, and says how to fix it. It changes nothing.
package doctor

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/syncgate/syncgate/internal/databases"
	"github.com/syncgate/syncgate/internal/settings"
)

// Severity says whether a finding fails the examination.
type Severity string

const (
	// Fault means that requests fail, or that rows are unprotected or do not sync.
	Fault Severity = "fault"
	// Warning means that something is slow or risky, and may be meant.
	Warning Severity = "warning"
)

// Finding is one thing that is wrong. Advice is always set; SQL, Command and Setting carry it out where they can.
type Finding struct {
	Check    string   `json:"check"`
	Severity Severity `json:"severity"`
	Message  string   `json:"message"`
	Advice   string   `json:"advice"`
	SQL      string   `json:"sql,omitempty"`
	Command  string   `json:"command,omitempty"`
	Setting  string   `json:"setting,omitempty"`
}

// Report is the result of an examination.
type Report struct {
	// Database is the name in the file of databases, if there is one.
	Database string `json:"database,omitempty"`
	// OK is true if no finding is a fault.
	OK bool `json:"ok"`
	// Logins are those that were checked as gateways.
	Logins   []string  `json:"logins"`
	Findings []Finding `json:"findings"`
}

// Add adds the findings that the report does not have yet.
func (r *Report) Add(findings ...Finding) {
	for _, finding := range findings {
		// Both logins see the same tables, and so some of the same findings.
		if !slices.Contains(r.Findings, finding) {
			r.Findings = append(r.Findings, finding)
			r.OK = r.OK && finding.Severity != Fault
		}
	}
}

// ExamineDatabase runs every check of a database. name is its name in the file of databases, or empty. If the login owns the
// schema syncgate, the usual gateway login is checked in its place.
func ExamineDatabase(ctx context.Context, s settings.Settings, name string, logins databases.Logins) Report {
	return examine(ctx, s, name, logins, false)
}

// ExamineAtStart runs the checks that only read the catalogue, for a gateway that serves one database with these settings.
func ExamineAtStart(ctx context.Context, s settings.Settings) Report {
	return examine(ctx, s, "", databases.Logins{URL: s.DatabaseURL, ServiceURL: s.ServiceDatabaseURL}, true)
}

func examine(ctx context.Context, s settings.Settings, name string, logins databases.Logins, serving bool) Report {
	report := Report{Database: name, OK: true, Logins: []string{}, Findings: []Finding{}}
	setting, serviceSetting := settings.Prefix+"DATABASE_URL", settings.Prefix+"SERVICE_DATABASE_URL"
	if name != "" {
		setting, serviceSetting = "the url of "+name, "the service_url of "+name
	}
	roles := slices.DeleteFunc(append(slices.Clone(s.AllowedRoles), s.DefaultRole, s.AnonRole), func(role string) bool { return role == "" })
	visits := []examination{{
		setting: setting, url: logins.URL,
		scope: scope{Roles: roles, AnonRole: s.AnonRole, PreRequest: s.PreRequest, ExtraSearchPath: s.ExtraSearchPath},
	}}
	if logins.ServiceURL != "" {
		visits = append(visits, examination{
			setting: serviceSetting, url: logins.ServiceURL,
			scope: scope{Roles: []string{s.ServiceRole}, Trusted: true, ExtraSearchPath: s.ExtraSearchPath},
		})
	}
	for _, v := range visits {
		v.report, v.serving, v.scope.Engine = &report, serving, s.Engine
		v.run(ctx)
	}
	return report
}

// FindingsFor returns the warnings about a file of databases that concern one of them.
func FindingsFor(name string, warnings []databases.Warning) (findings []Finding) {
	for _, w := range warnings {
		if w.Database == name || w.Database == "" {
			findings = append(findings, Finding{Check: "databases", Severity: Warning, Message: w.Message, Advice: w.Advice})
		}
	}
	return findings
}

// CheckKeys checks the token settings, if there are any, and asks the issuers for their keys.
func CheckKeys(ctx context.Context, s settings.Settings) []Finding {
	if s.JWTSecret == "" && s.JWTPublicKey == "" && len(s.JWTIssuers) == 0 {
		return nil
	}
	verifier, err := s.Verifier(nil)
	if err = cmp.Or(err, s.RequireDatabaseClaim()); err != nil {
		return []Finding{{Check: "token-settings", Severity: Fault, Message: err.Error(), Advice: "Correct that setting; see docs/identity.md."}}
	}
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	verifier.Start(ctx)
	if err := verifier.WaitForKeys(ctx); err != nil {
		return []Finding{{
			Check: "keys", Severity: Fault, Message: err.Error(),
			Advice: "Check the spelling of " + settings.Prefix + "JWT_ISSUERS and that this machine reaches it, or set " +
				settings.Prefix + "JWT_JWKS_URL to where the keys are.",
		}}
	}
	return nil
}

package gateway

import (
	"context"

	"github.com/syncgate/syncgate/internal/doctor"
)

// LogFindings runs doctor's cheap checks once. Even a fault is only a warning here: the database may be mended while
// the gateway runs. Many databases are not checked, since that would wake them all.
func (g *Gateway) LogFindings(ctx context.Context) {
	if g.many != nil {
		return
	}
	report := doctor.ExamineAtStart(ctx, g.settings)
	if ctx.Err() != nil {
		return
	}
	for _, f := range report.Findings {
		g.logger.WarnContext(ctx, "set-up check", "check", f.Check, "severity", f.Severity, "problem", f.Message,
			"advice", f.Advice, "fix", f.SQL+f.Command+f.Setting)
	}
}

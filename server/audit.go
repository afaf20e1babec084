package server

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"

	"github.com/syncgate/syncgate/internal/rowindex"
	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
)

// A payload can name any number of tables, of any length.
const (
	auditedTables    = 20
	auditedNameBytes = 63
)

// finish logs a call once: as an audit line if it pushed, was refused or came by the service path, and else only if it failed.
func (s *server) finish(ctx context.Context, c *call) {
	level, outcome, event := slog.LevelInfo, "ok", "audit"
	code := "ok"
	defer func() { s.observe(c, code, outcome) }()
	attributes := []any{"request_id", c.id, "subject", c.identity.Subject, "role", c.identity.Role, "address", c.address, "action", c.action}
	if name := cmp.Or(c.databaseName, c.identity.Database); name != "" {
		attributes = append(attributes, "database", name[:min(len(name), 2*auditedNameBytes)])
	}
	if c.err != nil {
		f := failureOf(c.err)
		switch {
		case errors.Is(ctx.Err(), context.Canceled) && errors.Is(c.err, context.Canceled):
			outcome = "abandoned"
		case errors.Is(c.err, errDraining):
			// Probes are meant to fail during a shutdown.
			outcome = "failed"
		case f.status >= http.StatusInternalServerError:
			level, outcome = slog.LevelError, "failed"
		default:
			outcome = "refused"
		}
		code = f.code.String()
		attributes = append(attributes, "code", code, "reason", c.err.Error())
	}
	if audited := outcome == "refused" || c.details != nil || s.isService() && c.identity.Role != ""; !audited {
		if event = "request " + outcome; c.err == nil {
			return
		}
	}
	s.Logger.Log(ctx, level, event, slices.Concat(attributes, []any{"outcome", outcome}, c.details)...)
}

// observe ends a call. A span has nothing that names the caller or a row.
func (s *server) observe(c *call, code, outcome string) {
	for _, cleanup := range c.cleanups {
		cleanup()
	}
	if s.Observer != nil {
		s.Observer.Finished(c.action, code, time.Since(c.started))
	}
	if c.span != nil {
		c.span.SetAttributes(attribute.String("syncgate.request_id", c.id), attribute.String("syncgate.role", c.identity.Role), attribute.String("syncgate.code", code))
		if outcome == "failed" {
			c.span.SetStatus(codes.Error, code)
		}
		c.span.End()
	}
}

// auditRequest notes what a push is about before it runs, so that a failed one is logged too.
func (c *call) auditRequest(request pgapply.Request) {
	if request.Push != nil {
		c.details = append(c.details, "site", request.Site.String(), "tables", tablesIn(request.Push.Changes))
	}
}

// auditResponse notes the counts of a push, or of a pull on the service path.
func (s *server) auditResponse(c *call, request pgapply.Request, response pgapply.Response) {
	if request.Push == nil {
		if s.isService() {
			c.details = append(c.details, "site", request.Site.String(), "tables", tablesIn(response.Page.Changes),
				slog.Group("counts", "pulled_cells", response.Page.Changes.Len()))
		}
		return
	}
	result, reasons := response.Push, map[pgapply.Reason]int{}
	for _, rejection := range result.Rejections {
		reasons[rejection.Reason]++
	}
	if s.Observer != nil {
		s.Observer.Pushed(result.Applied, result.Stale, reasons)
	}
	c.details = append(c.details, "acknowledged", result.Acknowledged, "rejected_by_reason", reasons,
		slog.Group("counts", "applied", result.Applied, "stale", result.Stale, "rejected", len(result.Rejections)))
}

func tablesIn(changes *payload.Payload) (tables []string) {
	for _, name := range rowindex.Of(changes).Tables {
		name = name[:min(len(name), auditedNameBytes)]
		if len(tables) < auditedTables && !slices.Contains(tables, name) {
			tables = append(tables, name)
		}
	}
	return tables
}

package server

import (
	"context"

	"go.opentelemetry.io/otel/trace"

	"github.com/syncgate/syncgate/pgapply"
)

// exchange hands a decoded request to the backend. Every push and pull passes here, from the RPCs and the stock routes.
func (s *server) exchange(ctx context.Context, c *call, request pgapply.Request) (pgapply.Response, error) {
	c.auditRequest(request)
	ctx, span := trace.SpanFromContext(ctx).TracerProvider().Tracer("syncgate").Start(ctx, "transaction")
	response, err := c.backend.Exchange(ctx, c.caller, request)
	span.End()
	if err == nil {
		s.auditResponse(c, request, response)
	}
	return response, err
}

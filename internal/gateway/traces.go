package gateway

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/sdk/resource"
	"go.opentelemetry.io/otel/sdk/trace"
)

// startTraces returns nil unless OpenTelemetry's standard variables ask for traces. Its SDK reads the rest of them itself.
func startTraces(ctx context.Context, logger *slog.Logger) (*trace.TracerProvider, error) {
	if err := tidyTraceLists(); err != nil {
		return nil, err
	}
	exporterName := os.Getenv("OTEL_TRACES_EXPORTER")
	asked := slices.Contains(strings.Split(exporterName, ","), "otlp") || os.Getenv("OTEL_EXPORTER_OTLP_ENDPOINT")+os.Getenv("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") != ""
	if !asked || exporterName == "none" || strings.EqualFold(os.Getenv("OTEL_SDK_DISABLED"), "true") {
		return nil, nil //nolint:nilnil // No provider is a valid outcome.
	}
	if os.Getenv("OTEL_EXPORTER_OTLP_PROTOCOL") == "grpc" || os.Getenv("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL") == "grpc" {
		logger.WarnContext(ctx, "traces are sent as http/protobuf, not grpc; point OTEL_EXPORTER_OTLP_ENDPOINT at the collector's port 4318")
	}
	exporter, err := otlptracehttp.New(ctx)
	if err != nil {
		return nil, fmt.Errorf("OTEL_EXPORTER_OTLP_ENDPOINT: %w", err)
	}
	service, err := resource.New(ctx, resource.WithAttributes(attribute.String("service.name", "syncgate")), resource.WithFromEnv())
	if err != nil {
		return nil, fmt.Errorf("OTEL_RESOURCE_ATTRIBUTES must be name=value pairs with commas between them: %w", err)
	}
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { logger.Warn("traces were not sent", "error", err.Error()) }))
	return trace.NewTracerProvider(trace.WithBatcher(exporter), trace.WithResource(service)), nil
}

// tidyTraceLists drops the empty items of the lists in the environment, which a template easily leaves, and the SDK refuses.
func tidyTraceLists() error {
	for _, name := range []string{"OTEL_TRACES_EXPORTER", "OTEL_RESOURCE_ATTRIBUTES", "OTEL_EXPORTER_OTLP_HEADERS", "OTEL_EXPORTER_OTLP_TRACES_HEADERS"} {
		var items []string
		for item := range strings.SplitSeq(os.Getenv(name), ",") {
			if item = strings.TrimSpace(item); item != "" {
				items = append(items, item)
			}
		}
		if tidied := strings.Join(items, ","); tidied != os.Getenv(name) {
			if err := os.Setenv(name, tidied); err != nil {
				return err
			}
		}
	}
	return nil
}

package gateway

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/syncgate/syncgate/pgapply"
)

// metrics has no label that a caller can choose, so their number is bounded.
type metrics struct {
	registry                               *prometheus.Registry
	requests, rows, rejected, keyRefreshes *prometheus.CounterVec
	durations                              *prometheus.HistogramVec
}

func newMetrics() *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return promauto.With(registry).NewCounterVec(prometheus.CounterOpts{Namespace: "syncgate", Name: name, Help: help}, labels)
	}
	return &metrics{
		registry:     registry,
		requests:     counter("requests_total", "Finished requests.", "listener", "action", "code"),
		rows:         counter("rows_pushed_total", "Pushed rows that were applied or stale.", "listener", "outcome"),
		rejected:     counter("rows_rejected_total", "Pushed rows that were refused.", "listener", "reason"),
		keyRefreshes: counter("key_refreshes_total", "Fetches of an issuer's keys.", "issuer", "outcome"),
		durations: promauto.With(registry).NewHistogramVec(prometheus.HistogramOpts{
			Namespace: "syncgate", Name: "request_duration_seconds", Help: "Time to answer a request.",
			Buckets: prometheus.ExponentialBuckets(0.001, 3, 11),
		}, []string{"listener", "action"}),
	}
}

func (m *metrics) handler() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{}))
	return mux
}

func (m *metrics) keysRefreshed(issuer string, err error) {
	outcome := "ok"
	if err != nil {
		outcome = "failed"
	}
	m.keyRefreshes.WithLabelValues(issuer, outcome).Inc()
}

// observer is the [server.Observer] of one listener.
type observer struct {
	*metrics
	listener string
}

func (m *metrics) observe(listener string, usage func() pgapply.Usage) observer {
	with := promauto.With(prometheus.WrapRegistererWith(prometheus.Labels{"listener": listener}, m.registry))
	gauge := func(name, help string, value func(pgapply.Usage) int) {
		m.gauge(name, help, prometheus.Labels{"listener": listener}, func() int { return value(usage()) })
	}
	gauge("pool_connections_busy", "Connections in use.", func(u pgapply.Usage) int { return u.Busy })
	gauge("pool_connections_idle", "Open connections that are not in use.", func(u pgapply.Usage) int { return u.Idle })
	gauge("pool_connections_max", "The size of the pool.", func(u pgapply.Usage) int { return u.Max })
	gauge("streams", "Open Watch streams.", func(u pgapply.Usage) int { return u.Streams })
	with.NewCounterFunc(prometheus.CounterOpts{Namespace: "syncgate", Name: "pool_wait_seconds_total", Help: "Time spent waiting for a connection."},
		func() float64 { return usage().Waited.Seconds() })
	return observer{m, listener}
}

// gauge adds a metric whose value is asked for at each scrape.
func (m *metrics) gauge(name, help string, labels prometheus.Labels, value func() int) {
	options := prometheus.GaugeOpts{Namespace: "syncgate", Name: name, Help: help, ConstLabels: labels}
	promauto.With(m.registry).NewGaugeFunc(options, func() float64 { return float64(value()) })
}

func (o observer) Finished(action, code string, took time.Duration) {
	o.requests.WithLabelValues(o.listener, action, code).Inc()
	o.durations.WithLabelValues(o.listener, action).Observe(took.Seconds())
}

func (o observer) Pushed(applied, stale int, rejected map[pgapply.Reason]int) {
	o.rows.WithLabelValues(o.listener, "applied").Add(float64(applied))
	o.rows.WithLabelValues(o.listener, "stale").Add(float64(stale))
	for reason, count := range rejected {
		o.rejected.WithLabelValues(o.listener, string(reason)).Add(float64(count))
	}
}

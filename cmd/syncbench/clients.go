package main

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"net/http"
	"time"

	"connectrpc.com/connect"
	"github.com/jackc/pgx/v5"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/gen/syncgate/v1/syncgatev1connect"
	"github.com/syncgate/syncgate/internal/childproc"
	"github.com/syncgate/syncgate/jwtauth"
	"github.com/syncgate/syncgate/payload"
)

// items is rows of about 200 bytes, column by column.
type items struct {
	ids, owners, titles, notes []string
	counts                     []int64
	scores                     []float64
	done                       []bool
	updated                    []time.Time
}

func digest(parts ...any) string {
	sum := sha256.Sum256([]byte(fmt.Sprintln(parts...)))
	return hex.EncodeToString(sum[:16])
}

func newItems(owner string, count int) (r items) {
	for n := range count {
		r.ids, r.owners = append(r.ids, digest(owner, n)), append(r.owners, owner)
		r.titles, r.notes = append(r.titles, digest("title", n)), append(r.notes, digest("a", n)+digest("b", n)+digest("c", n))
		r.counts, r.scores, r.done = append(r.counts, int64(n)), append(r.scores, float64(n)/7), append(r.done, n%2 == 0)
		r.updated = append(r.updated, time.UnixMilli(1_800_000_000_000+int64(n)).UTC())
	}
	return r
}

const cellsPerRow = 7

var itemColumns = [cellsPerRow]string{"owner", "title", "notes", "count", "score", "done", "updated"}

// payload returns the rows as a SQLite device sends them.
func (r items) payload() *payload.Payload {
	p := payload.New()
	for n, id := range r.ids {
		values := [cellsPerRow]payload.Value{
			payload.Text(r.owners[n]), payload.Text(r.titles[n]), payload.Text(r.notes[n]), payload.Integer(r.counts[n]),
			payload.Float(r.scores[n]), payload.Integer(int64(1 - n%2)), payload.Text(r.updated[n].Format("2006-01-02T15:04:05.000Z")),
		}
		for i, column := range itemColumns {
			p.Append(cell(id, column, values[i], 1))
		}
	}
	return p
}

func cell(id, column string, value payload.Value, version int64) payload.Change {
	return payload.Change{
		Table: "items", Key: payload.NewKey(payload.Text(id)), Column: column, Value: value, ColumnVersion: version, DBVersion: version, CausalLength: 1,
	}
}

// device speaks Connect through the generated client.
type device struct {
	*stage
	client             syncgatev1connect.SyncServiceClient
	site               []byte
	cursor, token      string
	version, pageBytes int64
	// received counts the bytes of the payloads pulled.
	received    int
	refusesGzip bool
}

var httpClient = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}

func (s *stage) newDevice(user string) *device { return s.newDeviceWith(map[string]any{"sub": user}) }

func (s *stage) newDeviceWith(claims map[string]any) *device {
	claims["role"] = "authenticated"
	d := &device{stage: s, site: []byte(rand.Text()[:16])}
	d.token = must(jwtauth.Sign([]byte(childproc.Secret), claims, time.Hour))
	d.client = syncgatev1connect.NewSyncServiceClient(d, s.gateway.URL)
	return d
}

// Do implements [connect.HTTPClient].
func (d *device) Do(request *http.Request) (*http.Response, error) {
	request.Header.Set("Authorization", "Bearer "+d.token)
	if d.refusesGzip {
		request.Header.Set("Accept-Encoding", "identity")
	}
	return httpClient.Do(request)
}

func (d *device) tryPush(data []byte, rows int) error {
	d.version++
	reply, err := d.client.Push(d.ctx, connect.NewRequest(&syncgatev1.PushRequest{SiteId: d.site, Payload: data, Version: d.version}))
	if err == nil && reply.Msg.GetAppliedRows() != int64(rows) {
		err = fmt.Errorf("a push of %d rows got the reply %.300v", rows, reply.Msg)
	}
	return err
}

func (d *device) push(data []byte, rows int) { check(d.tryPush(data, rows)) }

// pull takes every page, and checks that together they have this many cells.
func (d *device) pull(cells int) {
	got := 0
	for more := true; more; {
		page := must(d.client.Pull(d.ctx, connect.NewRequest(&syncgatev1.PullRequest{SiteId: d.site, Cursor: d.cursor, MaxBytes: d.pageBytes}))).Msg
		if data := page.GetPayload(); len(data) > 0 {
			got, d.received = got+must(payload.Decode(data, 1<<30)).Len(), d.received+len(data)
		}
		d.cursor, more = page.GetCursor(), page.GetMore()
	}
	expect("cells pulled", got, cells)
}

// session does a device's work in plain SQL, under the same login, role and policy, one statement at a time.
type session struct {
	*stage
	conn *pgx.Conn
}

func (s *stage) newSession() session { return session{s, must(pgx.Connect(s.ctx, s.loginURL))} }

func (s session) close() { _ = s.conn.Close(s.ctx) }

func (s session) as(user string, work func(pgx.Tx) error) error {
	return pgx.BeginFunc(s.ctx, s.conn, func(tx pgx.Tx) error {
		const enter = "SELECT set_config('request.jwt.claims', $1, true), set_config('role', 'authenticated', true)"
		if _, err := tx.Exec(s.ctx, enter, fmt.Sprintf(`{"exp":1900000000,"iat":1800000000,"role":"authenticated","sub":%q}`, user)); err != nil {
			return err
		}
		return work(tx)
	})
}

func (s session) write(user string, rows int, sql string, args ...any) error {
	return s.as(user, func(tx pgx.Tx) error {
		tag, err := tx.Exec(s.ctx, sql, args...)
		if err == nil && tag.RowsAffected() != int64(rows) {
			err = fmt.Errorf("got %q for %d rows", tag, rows)
		}
		return err
	})
}

func (s session) insert(table string, r items) {
	sql := "INSERT INTO " + table + " SELECT * FROM unnest($1::text[], $2::text[], $3::text[], $4::text[], $5::int8[], $6::float8[], $7::bool[], $8::timestamptz[])"
	check(s.write(r.owners[0], len(r.ids), sql, r.ids, r.owners, r.titles, r.notes, r.counts, r.scores, r.done, r.updated))
}

func (s session) update(table, user, id string, count int64) error {
	return s.write(user, 1, "UPDATE "+table+" SET count = $1 WHERE id = $2", count, id)
}

func (s session) selectAll(user string, want int) {
	check(s.as(user, func(tx pgx.Tx) error {
		rows, _ := tx.Query(s.ctx, "SELECT * FROM plain_items")
		targets := []any{new(string), new(string), new(string), new(string), new(int64), new(float64), new(bool), new(time.Time)}
		tag, err := pgx.ForEachRow(rows, targets, func() error { return nil })
		check(err)
		expect("rows selected", int(tag.RowsAffected()), want)
		return nil
	}))
}

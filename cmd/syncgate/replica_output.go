package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"

	"github.com/syncgate/syncgate/client"
	"github.com/syncgate/syncgate/internal/messages"
	"github.com/syncgate/syncgate/payload"
)

// replicaOutput prints refused rows and conflicts to standard output, and progress to standard error. As JSON, all goes to
// standard output.
type replicaOutput struct {
	cmd             *cobra.Command
	file            string
	asJSON, follows bool

	mu sync.Mutex
	// last is the last line about the status, and busySince when the present work began, or was last shown.
	last      string
	busySince time.Time
}

func (o *replicaOutput) Status(status client.Status) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if status.State != client.Syncing {
		o.busySince = time.Time{}
	}
	line := o.describe(status)
	if o.asJSON {
		line = fmt.Sprint(status.State, status.Pending, status.Progress, status.Err)
	}
	if line == "" || line == o.last {
		return nil
	}
	if o.last = line; o.asJSON {
		return printJSON(o.cmd, statusEvent(status))
	}
	o.cmd.PrintErrln(printable(line))
	return nil
}

// describe returns "" for work that is too short to be worth a line.
func (o *replicaOutput) describe(status client.Status) string {
	switch {
	case status.Err != nil:
		return fmt.Sprintf("%s: %v. Trying again.", o.file, status.Err)
	case status.State == client.Synced && o.follows:
		return o.file + " is in sync, and follows changes. Press Ctrl-C to stop."
	case status.State == client.Synced:
		return o.file + " is in sync."
	case o.busySince.IsZero():
		o.busySince = time.Now()
		return ""
	case time.Since(o.busySince) < progressInterval:
		return ""
	}
	o.busySince = time.Now()
	var parts []string
	if status.Progress.Total > 0 {
		parts = append(parts, fmt.Sprintf("received %d of %s", status.Progress.Done, count(status.Progress.Total, "row")))
	}
	if status.Pending > 0 {
		parts = append(parts, count(status.Pending, "row")+" still to send")
	}
	if parts == nil {
		return ""
	}
	return o.file + ": " + strings.Join(parts, ", ")
}

func statusEvent(status client.Status) map[string]any {
	event := map[string]any{"event": "status", "state": status.State, "pending": status.Pending}
	if status.Progress.Total > 0 {
		event["progress"] = map[string]int{"done": status.Progress.Done, "total": status.Progress.Total}
	}
	if status.Err != nil {
		event["code"], event["error"] = client.Code(status.Err), status.Err.Error()
	}
	return event
}

// stopped tells a reader of JSON why the command has failed.
func (o *replicaOutput) stopped(err error) {
	if o.asJSON {
		_ = printJSON(o.cmd, map[string]any{"event": "stopped", "code": client.Code(err), "error": err.Error()})
	}
}

func (o *replicaOutput) Refused(r client.Rejection) error { return o.rejection("refused", r) }

func (o *replicaOutput) Dismissed(r client.Rejection) error { return o.rejection("dismissed", r) }

func (o *replicaOutput) rejection(event string, r client.Rejection) error {
	values, cells := map[string]json.RawMessage{}, []string{}
	for _, column := range slices.Sorted(maps.Keys(r.Values)) {
		text := toValue(r.Values[column]).String()
		if event != "dismissed" {
			text = shorten(text, maxValueWidth)
		}
		values[column], cells = valueJSON(r.Values[column]), append(cells, column+"="+text)
	}
	if r.Deleted {
		cells = []string{"delete"}
	}
	return o.print(map[string]any{
		"event": event, "id": r.ID, "table": r.Table, "key": keyJSON(r.Key), "reason": r.Reason, "message": r.Message,
		"willRetry": r.WillRetry, "values": values, "deleted": r.Deleted,
	}, "%s: %s %s: %s (%s, %s): %s", event, r.Table, keyText(r.Key), strings.Join(cells, " "), r.Reason, fate(r.WillRetry), r.Message)
}

func (o *replicaOutput) Collided(c client.Conflict) error {
	lost, kept := c.Column+"="+shorten(toValue(c.Lost).String(), maxValueWidth), shorten(toValue(c.Kept).String(), maxValueWidth)
	if c.Column == "" {
		lost, kept = "the write", "a newer row with that key"
	}
	if c.Deleted {
		kept = "a delete"
	}
	winner := "remote"
	if c.LocalWon {
		winner = "local"
	}
	return o.print(map[string]any{
		"event": "conflict", "id": c.ID, "table": c.Table, "key": keyJSON(c.Key), "column": c.Column,
		"lost": valueJSON(c.Lost), "kept": valueJSON(c.Kept), "winner": winner, "deleted": c.Deleted,
	}, "conflict: %s %s: %s has lost to %s (%s)", c.Table, keyText(c.Key), lost, kept, winner)
}

func (o *replicaOutput) SetAside(rows int) error {
	return o.print(map[string]any{"event": "set-aside", "rows": rows},
		"set aside: the table syncgate_set_aside has %s that the server lacks or has otherwise; take what you need, and empty it", count(rows, "row"))
}

func (o *replicaOutput) print(event map[string]any, format string, args ...any) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.asJSON {
		return printJSON(o.cmd, event)
	}
	_, err := fmt.Fprintln(o.cmd.OutOrStdout(), printable(fmt.Sprintf(format, args...)))
	return err
}

// toValue takes a value as the client has it.
func toValue(value any) payload.Value {
	switch value := value.(type) {
	case int64:
		return payload.Integer(value)
	case float64:
		return payload.Float(value)
	case string:
		return payload.Text(value)
	case []byte:
		return payload.Blob(value)
	}
	return payload.Value{}
}

// valueJSON spells a value as the API does, which keeps its type and every digit.
func valueJSON(value any) json.RawMessage {
	encoded, _ := protojson.Marshal(messages.Value(toValue(value))) // Only text that is not UTF-8 could fail, and that is a blob here.
	return encoded
}

func keyJSON(key []any) (values []json.RawMessage) {
	for _, value := range key {
		values = append(values, valueJSON(value))
	}
	return values
}

func keyText(key []any) string {
	var parts []string
	for _, value := range key {
		parts = append(parts, shorten(toValue(value).String(), maxCellWidth))
	}
	return "(" + strings.Join(parts, ", ") + ")"
}

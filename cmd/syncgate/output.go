package main

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	syncgatev1 "github.com/syncgate/syncgate/gen/syncgate/v1"
	"github.com/syncgate/syncgate/internal/messages"
)

const (
	maxValueWidth = 60
	// maxCellWidth keeps one long name or key from padding every line of a table to its width.
	maxCellWidth = 600
)

// printTable prints nothing if there are no rows.
func printTable(cmd *cobra.Command, header string, rows [][]any) error {
	if len(rows) == 0 {
		return nil
	}
	// The writer buffers, so Flush reports any failure.
	w := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(w, header)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			// The last column pads no other.
			if cells[i] = printable(fmt.Sprint(cell)); i < len(row)-1 {
				cells[i] = shorten(cells[i], maxCellWidth)
			}
		}
		_, _ = fmt.Fprintln(w, strings.Join(cells, "\t"))
	}
	return w.Flush()
}

// steersTerminal reports whether a character could move the cursor, start an escape sequence, or turn the text around.
func steersTerminal(r rune) bool { return unicode.In(r, unicode.Cc, unicode.Bidi_Control) }

// printable escapes the characters with which a user's text could break a table or steer the terminal.
func printable(text string) string { return escapeAllBut("", text) }

// printableLines is printable for a whole message, whose own line breaks and tabs stay.
func printableLines(text string) string { return escapeAllBut("\n\t", text) }

func escapeAllBut(kept, text string) string {
	var escaped strings.Builder
	for _, r := range text {
		if steersTerminal(r) && !strings.ContainsRune(kept, r) {
			escaped.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		} else {
			escaped.WriteRune(r)
		}
	}
	return escaped.String()
}

// printJSON prints one line.
func printJSON(cmd *cobra.Command, value any) error {
	var line strings.Builder
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	_, err := io.WriteString(cmd.OutOrStdout(), printableJSON(line.String()))
	return err
}

// printableJSON escapes the characters that JSON allows in a string, and a terminal obeys. The value stays the same.
func printableJSON(text string) string {
	var escaped strings.Builder
	for _, r := range text {
		if r > '~' && steersTerminal(r) {
			fmt.Fprintf(&escaped, `\u%04x`, r)
		} else {
			escaped.WriteRune(r)
		}
	}
	return escaped.String()
}

// printMessages prints one line for each message, spelled as in the API.
func printMessages[M proto.Message](cmd *cobra.Command, list ...M) error {
	for _, message := range list {
		line, err := protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(message)
		if err == nil {
			err = printJSON(cmd, json.RawMessage(line))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func printChanges(cmd *cobra.Command, changes []*syncgatev1.Change, asJSON bool) error {
	if asJSON {
		return printMessages(cmd, changes...)
	}
	var rows [][]any
	for _, change := range changes {
		rows = append(rows, []any{change.GetTable(), messages.KeyOf(change.GetKey()), describeChange(change)})
	}
	return printTable(cmd, "TABLE\tKEY\tCHANGE", rows)
}

func describeChange(change *syncgatev1.Change) string {
	switch {
	case change.GetAccessLost():
		return "access lost"
	case change.GetDeleted():
		return "deleted"
	case len(change.GetValues()) == 0:
		return "exists"
	}
	var cells []string
	for _, column := range slices.Sorted(maps.Keys(change.GetValues())) {
		cells = append(cells, column+"="+shorten(messages.ValueOf(change.GetValues()[column]).String(), maxValueWidth))
	}
	return strings.Join(cells, " ")
}

func shorten(text string, width int) string {
	if start := fmt.Sprintf("%.*s", width, text); start != text {
		return start + "…"
	}
	return text
}

func fate(willRetry bool) string {
	if willRetry {
		return "waiting"
	}
	return "final"
}

func count[N int | int64](n N, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

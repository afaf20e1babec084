package offline

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// maxAnswers bounds the unconfirmed cursors of a device that never stores a reply.
const maxAnswers = 8

// Record is where the server and one device stand. It is stored as JSON in syncgate.clients.
//
// A cursor is a page's number and a random token, such as "8.K3ZQ". Only the file that was given it can have it, so any
// other cursor gives away a backup, a copy, or a server that has lost its record. After "7.A" was answered with "8.B":
//
//	"8.B"                        confirms the answer
//	"7.A" with the same upload   repeats a request whose reply was lost
//	"7.A" without that upload    is a backup from before it, and must start over
//	anything else                must start over
type Record struct {
	// Cursor is the last one that the device came with, and Page the number at which the ledger resumes for it.
	Cursor string
	Page   int64
	// Answers has the cursors that were given in reply, oldest first. There are several if a request came more than once.
	Answers []Answer
	// UploadID names the upload that was applied after Cursor, if there was one. Outcomes is the encoded reply to it.
	UploadID, Outcomes []byte
	// SchemaDigest is the one that the device was last told.
	SchemaDigest string
}

// Answer is a cursor that the device has been sent, and has not come back with.
type Answer struct {
	Cursor string
	// HasOutcomes is set if the reply told the device what became of its upload.
	HasOutcomes bool
}

// Admit moves the record on to a request's cursor. It returns false if the device must start over.
func (r *Record) Admit(cursor string, uploadID []byte) bool {
	at := slices.IndexFunc(r.Answers, func(a Answer) bool { return a.Cursor == cursor })
	hasOutcomes := at >= 0 && r.Answers[at].HasOutcomes
	if at < 0 && cursor != r.Cursor || r.UploadID != nil && !hasOutcomes && !r.HasApplied(uploadID) {
		return false
	}
	if at < 0 {
		return true
	}
	// Only the last answer confirms a page. After an earlier one, the ledger sends the rows of them all again.
	if at == len(r.Answers)-1 {
		r.Page = PageOf(cursor)
	}
	if hasOutcomes {
		r.UploadID, r.Outcomes = nil, nil
	}
	r.Cursor, r.Answers = cursor, nil
	return true
}

// HasApplied reports whether an upload is the repeat of one that has been applied.
func (r *Record) HasApplied(uploadID []byte) bool {
	return r.UploadID != nil && bytes.Equal(r.UploadID, uploadID)
}

// Answer returns the cursor for a reply with a page of this number. If no page was issued, the cursor stays as it is.
func (r *Record) Answer(page int64) string {
	if page == r.Page && r.UploadID == nil {
		return r.Cursor
	}
	answer := Answer{Cursor: fmt.Sprintf("%d.%s", page, rand.Text()), HasOutcomes: r.UploadID != nil}
	r.Answers = append(r.Answers[max(0, len(r.Answers)+1-maxAnswers):], answer)
	return answer.Cursor
}

// IsBehind reports whether a cursor that Admit has refused is from the record's future, so that the server was restored.
func (r *Record) IsBehind(cursor string) bool {
	newest := r.Cursor
	if len(r.Answers) > 0 {
		newest = r.Answers[len(r.Answers)-1].Cursor
	}
	return cursor != newest && PageOf(cursor) >= PageOf(newest)
}

// PageOf returns the page number in a cursor, or zero.
func PageOf(cursor string) int64 {
	number, _, _ := strings.Cut(cursor, ".")
	page, _ := strconv.ParseInt(number, 10, 62)
	return page
}

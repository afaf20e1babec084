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
//
// A device may also read ahead: it comes with "8.B" while it is still storing that page. Until its next request, "7.A" then
// still counts as a repeat.
type Record struct {
	// Cursor is the last one that the device came with, and Page the number at which the ledger resumes for it.
	Cursor string
	Page   int64
	// Answers has the cursors that were given in reply, oldest first. There are several if a request came more than once.
	Answers []Answer
	// UploadID names the upload that was applied after Cursor, if there was one. Outcomes is the encoded reply to it.
	UploadID, Outcomes []byte
	// Stored is set if the device has come with Cursor to read ahead. It is the cursor that its file had then.
	Stored *string `json:",omitempty"`
	// SchemaDigest is the one that the device was last told.
	SchemaDigest string
}

// Answer is a cursor that the device has been sent, and has not come back with.
type Answer struct {
	Cursor string
	// HasOutcomes is set if the reply told the device what became of its upload.
	HasOutcomes bool
	// Follows is "8.B" if this answered a read ahead with "8.B", and "7.A" has come again since. That may have been a second
	// process, while the first still stores both pages. So this answer stays valid when "8.B" is confirmed.
	Follows string `json:",omitempty"`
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
	if at == len(r.Answers)-1 && r.Answers[at].Follows == "" {
		r.Page = PageOf(cursor)
	}
	if hasOutcomes {
		r.UploadID, r.Outcomes = nil, nil
	}
	// Another process may yet store what it has read ahead of this cursor.
	r.Cursor, r.Answers = cursor, slices.DeleteFunc(r.Answers, func(a Answer) bool { return a.Follows != cursor })
	return true
}

// CanReadAhead reports whether a cursor is that of the only answer, and no outcomes depend on the device storing it. Of
// several answers, another process with the same file might store a different one.
func (r *Record) CanReadAhead(cursor string) bool {
	return r.UploadID == nil && len(r.Answers) == 1 && r.Answers[0].Cursor == cursor
}

// EndReadAhead comes before Admit. It reports whether the device has failed to store the page that it had read ahead of.
// The record then stands as if all pages since had been answers to the stored cursor.
func (r *Record) EndReadAhead(cursor string) (wasLost bool) {
	if wasLost = r.Stored != nil && *r.Stored == cursor; wasLost {
		for i := range r.Answers {
			r.Answers[i].Follows = r.Cursor
		}
		r.Cursor, r.Answers = cursor, slices.Insert(r.Answers, 0, Answer{Cursor: r.Cursor})
	}
	r.Stored = nil
	return wasLost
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

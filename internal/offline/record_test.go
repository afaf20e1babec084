package offline_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/offline"
)

// server uses a Record as the gateway does, and keeps it as JSON between transactions.
type server struct {
	t      *testing.T
	stored []byte
	// issued is the number of the last page, and applied counts how often each upload was applied.
	issued  int64
	applied map[string]int
}

func newServer(t *testing.T) *server {
	return &server{t: t, stored: []byte("{}"), applied: map[string]int{}}
}

func (s *server) load() (r offline.Record) {
	s.t.Helper()
	if err := json.Unmarshal(s.stored, &r); err != nil {
		s.t.Fatal(err)
	}
	return r
}

// transact runs a step if the record admits the request, and checks that a refusal leaves the record as it was.
func (s *server) transact(cursor string, upload []byte, step func(*offline.Record)) (admitted bool) {
	s.t.Helper()
	r := s.load()
	if admitted = r.Admit(cursor, upload); admitted {
		step(&r)
		s.stored, _ = json.Marshal(r)
	}
	if stored := s.load(); !reflect.DeepEqual(stored, r) {
		s.t.Fatalf("the record is %+v, and what is stored is %+v", r, stored)
	}
	return admitted
}

func (s *server) apply(cursor string, upload []byte) (admitted bool) {
	return upload == nil || s.transact(cursor, upload, func(r *offline.Record) {
		if !r.HasApplied(upload) {
			s.applied[string(upload)]++
			r.UploadID, r.Outcomes = upload, []byte("outcome of "+string(upload))
		}
	})
}

type reply struct{ cursor, outcomes string }

func (s *server) exchange(cursor string, upload []byte, hasRows bool) (got reply, admitted bool) {
	admitted = s.apply(cursor, upload) && s.transact(cursor, upload, func(r *offline.Record) {
		page := r.Page
		if hasRows {
			s.issued++
			page = s.issued
		}
		got = reply{r.Answer(page), string(r.Outcomes)}
	})
	return got, admitted
}

func TestDeviceGoesOnAndUploadsOnceWhateverRepliesAreLost(t *testing.T) {
	for seed := range uint64(50) {
		random, s, cursor := rand.New(rand.NewPCG(seed, 0)), newServer(t), ""
		for step := range 20 {
			var upload []byte
			var outcomes string
			if random.IntN(2) == 0 {
				upload = fmt.Append(nil, "upload ", step)
				outcomes = "outcome of " + string(upload)
			}
			// The gateway may stop between its two transactions.
			if random.IntN(4) == 0 && !s.apply(cursor, upload) {
				t.Fatalf("seed %d, step %d: the upload was not admitted by %s", seed, step, s.stored)
			}
			var replies []reply
			for range 1 + random.IntN(3)*random.IntN(7) {
				got, admitted := s.exchange(cursor, upload, random.IntN(2) == 0)
				if !admitted || got.outcomes != outcomes || upload != nil && s.applied[string(upload)] != 1 {
					t.Fatalf("seed %d, step %d: got %+v from %s, with %v applied", seed, step, got, s.stored, s.applied)
				}
				replies = append(replies, got)
			}
			// Repeats can overtake each other, so the reply that is stored need not be the last.
			cursor = replies[max(0, len(replies)-1-random.IntN(3))].cursor
		}
	}
}

func TestOnlyTheLastAnswerConfirmsAPage(t *testing.T) {
	for at, want := range []int64{0, 2} {
		var r offline.Record
		cursors := []string{r.Answer(1), r.Answer(2)}
		if !r.Admit(cursors[at], nil) || r.Page != want || r.Admit(cursors[1-at], nil) {
			t.Errorf("after answer %d the record is %+v, want page %d and the other answer refused", at, r, want)
		}
	}
}

func TestBackupStartsOverAndRestoredServerIsToldApart(t *testing.T) {
	s := newServer(t)
	first, _ := s.exchange("", nil, true)
	serverBackup := s.load()
	second, _ := s.exchange(first.cursor, []byte("upload"), true)
	for _, upload := range [][]byte{nil, []byte("another upload")} {
		if r := s.load(); r.Admit(first.cursor, upload) || r.IsBehind(first.cursor) {
			t.Errorf("%+v does not take a file with the upload %q for a backup", r, upload)
		}
	}
	if serverBackup.Admit(second.cursor, nil) || !serverBackup.IsBehind(second.cursor) {
		t.Errorf("%+v does not see that it is behind %s", serverBackup, second.cursor)
	}
}

func TestUnconfirmedAnswersAreBounded(t *testing.T) {
	var r offline.Record
	oldest, newest := r.Answer(1), ""
	for page := range int64(1000) {
		newest = r.Answer(page + 2)
	}
	if len(r.Answers) > 8 || r.Admit(oldest, nil) || !r.Admit(newest, nil) {
		t.Errorf("the record has %d answers, and must admit %s and not %s", len(r.Answers), newest, oldest)
	}
}

func TestDamagedCursorIsNeverAdmitted(t *testing.T) {
	s := newServer(t)
	first, _ := s.exchange("", nil, true)
	second, _ := s.exchange(first.cursor, nil, true)
	damaged := []string{".", "-1.A", "\x00\xff", strings.Repeat("9", 100) + ".A", second.cursor + "A"}
	for at := range len(second.cursor) {
		damaged = append(damaged, second.cursor[:at], second.cursor[:at]+"?"+second.cursor[at+1:])
	}
	for _, cursor := range damaged {
		if _, admitted := s.exchange(cursor, nil, true); admitted {
			t.Errorf("%q was admitted by %s", cursor, s.stored)
		}
	}
}

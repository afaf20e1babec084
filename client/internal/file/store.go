package file

import (
	"bytes"
	"context"
	"database/sql"
	"sync/atomic"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

// Store runs the client's transactions on a file. Each first makes sure that the file's writes are still being captured.
type Store struct {
	DB *sql.DB
	// OnCommit is called after each of them.
	OnCommit func()
	// fileID is from Prepare. Another client may erase the file, and set it up anew for another user.
	fileID []byte
	// intactAt is the schema version at which the tables and triggers were last found in order.
	intactAt atomic.Int64
}

// Prepare creates the client's own tables in an empty file, checks any other, and then runs work on it.
func (s *Store) Prepare(ctx context.Context, repairs bool, work func(*File)) error {
	err := sqlite.Use(ctx, s.DB, func(session *sqlite.Session) {
		if repairs {
			adoptDump(session)
		}
		// A file that is not ours must stay exactly as it is, so this comes before any setting.
		IsEmpty(session)
		session.One("PRAGMA journal_mode = WAL")
	})
	if err != nil {
		return err
	}
	return sqlite.WriteUnchecked(ctx, s.DB, func(session *sqlite.Session) {
		if IsEmpty(session) {
			session.Exec(statements.CreateFile)
		}
		f := read(session)
		s.fileID = f.FileID
		if f.restoreViews(); repairs {
			f.Repair()
		}
		if f.CheckCapture(); f.Err() == nil {
			work(f)
		}
	})
}

// Read reads the state. It fails unless the file is still the one that was prepared.
func (s *Store) Read(session *sqlite.Session) *File {
	f := read(session)
	if !bytes.Equal(f.FileID, s.fileID) {
		f.Fail(fault.Closed.Errorf("the file has been erased and set up anew, or replaced by another; open it again"))
	}
	return f
}

// View runs work that only reads.
func (s *Store) View(ctx context.Context, work func(*File)) error {
	return sqlite.Use(ctx, s.DB, func(session *sqlite.Session) { work(s.Read(session)) })
}

// Write runs work in a transaction.
func (s *Store) Write(ctx context.Context, work func(*File)) error {
	defer s.OnCommit()
	return sqlite.Write(ctx, s.DB, s.ifIntact(work))
}

// WriteUnchecked is Write with the app's foreign keys off.
func (s *Store) WriteUnchecked(ctx context.Context, work func(*File)) error {
	defer s.OnCommit()
	return sqlite.WriteUnchecked(ctx, s.DB, s.ifIntact(work))
}

func (s *Store) ifIntact(work func(*File)) func(*sqlite.Session) {
	return func(session *sqlite.Session) {
		f := s.Read(session)
		if s.Check(f); f.Err() == nil {
			work(f)
		}
	}
}

// Check is File.CheckCapture, and quick while no table or trigger has changed.
func (s *Store) Check(f *File) {
	version := f.SchemaVersion()
	if version == s.intactAt.Load() && f.IsCapturing() {
		return
	}
	if f.CheckCapture(); f.Err() == nil {
		s.intactAt.Store(version)
	}
}

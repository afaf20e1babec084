// Package file keeps a client's SQLite file: its tables and triggers, the writes to send, and the pages to store. It never
// uses the network. docs/client-file.md has the format, which the TypeScript client shares.
package file

import (
	"crypto/rand"
	"encoding/json"
	"maps"

	"github.com/syncgate/syncgate/client/internal/fault"
	"github.com/syncgate/syncgate/client/internal/sqlite"
	"github.com/syncgate/syncgate/client/internal/statements"
)

const (
	applicationID = 1398361671
	format        = 1
)

// What is to become of the rows that a device is not sent while it starts over.
const (
	sweepRemoves   = 1
	sweepSetsAside = 2
)

// State is the table syncgate_state. A zero field is NULL there, or missing.
type State struct {
	FileID, SiteID []byte
	// FormerSiteID is from before the device started over, until its refused rows have been carried over.
	FormerSiteID []byte
	// Subject and DatabaseID say whom the file belongs to, from its first contact with a gateway on.
	// Until then FirstUser has the "sub" of its first token, as JSON.
	Subject, DatabaseID, FirstUser string
	Cursor                         string
	UploadNumber                   int64
	Tables                         []*Table
	// Undescribed is not nil while the server has yet to be told of the tables. It has the positions of those to fetch again.
	Undescribed []int
	// SchemaDigest is that of the server's schema, if the file has followed that.
	SchemaDigest string
	// Sweep is set while the device starts over.
	Sweep int64
	// HasOldBases is set from then, or from a dismissal, until every merging cell has had the server's value.
	HasOldBases bool
	// Subset is an encoded syncgate.v1.Subset, or empty if the file holds everything. SubsetIsNew is set from a change of
	// that until the server has sent all that follows from it.
	Subset      []byte
	SubsetIsNew bool
	// SyncedAt is in milliseconds since 1970.
	SyncedAt int64
}

// File is a session on a client's file, and the state as that has read it.
type File struct {
	*sqlite.Session
	State
	stored map[string]any
}

// read fails for a file that has been erased, or is from a newer release.
func read(s *sqlite.Session) *File {
	f := &File{Session: s, stored: map[string]any{}}
	if s.One("PRAGMA application_id").Int(0) != applicationID {
		s.Fail(fault.Closed.Errorf("the file has been erased; open it again"))
	}
	if err := s.Try(func() {
		s.Scan(func(row sqlite.Row) { f.stored[row.Text(0)] = row.At(1) }, statements.ReadState)
	}); fault.Has(err, fault.SQL) {
		s.Fail(droppedOwnTable("syncgate_state"))
	} else {
		s.Fail(err)
	}
	value := func(name string) sqlite.Row { return sqlite.Row{f.stored[name]} }
	if found := value("format"); found.Int(0) != format {
		s.Fail(fault.NewerFile.Errorf("the file has format %v, and this release of syncgate reads format %d; upgrade the program", found.At(0), format))
	}
	f.State = State{
		FileID: value("file_id").Bytes(0), SiteID: value("site_id").Bytes(0), FormerSiteID: value("former_site_id").Bytes(0),
		Subject: value("subject").Text(0), DatabaseID: value("database_id").Text(0), FirstUser: value("first_user").Text(0),
		Cursor: value("cursor").Text(0), UploadNumber: value("upload_number").Int(0),
		SchemaDigest: value("schema_digest").Text(0), Sweep: value("sweep").Int(0), SyncedAt: value("synced_at").Int(0),
		Subset: value("subset").Bytes(0), SubsetIsNew: value("subset_is_new").Bool(0), HasOldBases: value("has_old_bases").Bool(0),
	}
	for name, target := range map[string]any{"tables": &f.Tables, "undescribed": &f.Undescribed} {
		if text := value(name).Text(0); text != "" && json.Unmarshal([]byte(text), target) != nil {
			f.Tables = nil
			s.Fail(fault.DamagedFile.Errorf("another program has changed %q in syncgate_state; copy out what is unsent, and sync into a new file", name))
		}
	}
	return f
}

// Save writes the parts of the state that have changed, so that an idle exchange writes nothing.
func (f *File) Save() {
	values := map[string]any{
		"site_id": f.SiteID, "former_site_id": nil, "subject": f.Subject, "database_id": orNull(f.DatabaseID),
		"first_user": orNull(f.FirstUser), "cursor": orNull(f.Cursor), "upload_number": orNull(f.UploadNumber),
		"tables": toJSON(append([]*Table{}, f.Tables...)), "undescribed": toJSON(f.Undescribed),
		"schema_digest": orNull(f.SchemaDigest), "sweep": orNull(f.Sweep), "synced_at": orNull(f.SyncedAt),
		"subset": nil, "subset_is_new": nil, "has_old_bases": nil,
	}
	if len(f.Subset) > 0 {
		values["subset"] = f.Subset
	}
	if f.SubsetIsNew {
		values["subset_is_new"] = int64(1)
	}
	if f.HasOldBases {
		values["has_old_bases"] = int64(1)
	}
	if f.FormerSiteID != nil {
		values["former_site_id"] = f.FormerSiteID
	}
	var changed []sqlite.Row
	for name, value := range values {
		if asMapKey(value) != asMapKey(f.stored[name]) {
			changed = append(changed, sqlite.Row{name, value})
		}
	}
	f.ForRows(statements.WriteState, changed)
	maps.Copy(f.stored, values)
}

// IsEmpty reports whether a file has nothing in it yet. It fails unless the file is that, or ours. It changes nothing.
func IsEmpty(s *sqlite.Session) bool {
	found := s.One(statements.InspectFile)
	switch id, objects := found.Int(0), found.Int(1); {
	case id == 0 && objects == 0:
		return true
	case isDump(s):
		s.Fail(fault.DamagedFile.Errorf("the file has lost its application id, as it does in a dump; %s", repairAdvice))
	case id != applicationID:
		s.Fail(fault.ForeignFile.Errorf("the file is a SQLite database that syncgate did not create; choose another name, and open it with the client before you add tables"))
	}
	read(s)
	return false
}

// withoutCapture runs work whose writes are not to be sent. It must be inside a transaction, whose rollback also ends the pause.
func (f *File) withoutCapture(work func()) {
	f.Exec(statements.PauseCapture, 1)
	f.Exec(statements.ClearReplacing)
	work()
	f.Exec(statements.PauseCapture, 0)
}

func newID() []byte {
	id := make([]byte, 16)
	_, _ = rand.Read(id) // It never fails.
	return id
}

func orNull[T comparable](value T) any {
	var zero T
	if value == zero {
		return nil
	}
	return value
}

// toJSON is for the types of this package, which always encode.
func toJSON(value any) string {
	encoded, _ := json.Marshal(value)
	return string(encoded)
}

func mapped[T, U any](items []T, convert func(T) U) []U {
	converted := make([]U, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}

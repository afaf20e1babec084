package databases

import (
	"context"
	"sync"
	"time"

	"github.com/syncgate/syncgate/internal/private"
	"github.com/syncgate/syncgate/pgapply"
)

// Set has the databases that one listener is using. It is safe for concurrent use.
type Set struct {
	Directory *Directory
	// IsService chooses each database's service_url in place of its url.
	IsService bool
	// Open must not connect.
	Open func(name, url string) (*pgapply.DB, error)

	mu   sync.Mutex
	open map[string]*openDatabase
	// sweptAt remembers each closed database's last sweep, so that one which is only ever open briefly gets its turn.
	sweptAt map[string]time.Time
	// waited is the part of Usage that belongs to databases which have been closed.
	waited  time.Duration
	closing sync.WaitGroup
}

type openDatabase struct {
	db  *pgapply.DB
	url string
	// users counts the leases. usedAt is when the last one ended.
	users  int
	usedAt time.Time
	// retired ends once the database has left Set.open. Its last user then closes it.
	retired context.Context
	retire  context.CancelFunc
}

// Lease keeps a database open for one request.
type Lease struct {
	Name   string
	Logins Logins
	DB     *pgapply.DB
	// Moved ends when the file no longer has this URL under the name. A stream must end then.
	Moved   context.Context
	Release func()
}

// Lease opens a database unless it is open. It fails with [pgapply.KindDenied] if the file does not have it.
func (s *Set) Lease(name string) (Lease, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	logins, err := s.Directory.List().FindFor(name, s.IsService)
	url := s.urlOf(logins)
	if err != nil {
		return Lease{}, &pgapply.Error{Kind: pgapply.KindDenied, Message: "permission denied", Cause: err}
	}
	if d := s.open[name]; d != nil && d.url != url {
		s.remove(name, d)
	}
	d := s.open[name]
	if d == nil {
		if d, err = s.add(name, url); err != nil {
			return Lease{}, &pgapply.Error{Kind: pgapply.KindUnavailable, Message: "the database is unavailable; try again", Cause: err}
		}
	}
	d.users++
	return Lease{Name: name, Logins: logins, DB: d.db, Moved: d.retired, Release: func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		d.users, d.usedAt = d.users-1, time.Now()
		s.closeIfDone(d)
	}}, nil
}

func (s *Set) urlOf(logins Logins) string {
	if s.IsService {
		return logins.ServiceURL
	}
	return logins.URL
}

func (s *Set) add(name, url string) (*openDatabase, error) {
	db, err := s.Open(name, url)
	if err != nil {
		return nil, err
	}
	if s.open == nil {
		s.open, s.sweptAt = map[string]*openDatabase{}, map[string]time.Time{}
	}
	if at, wasOpen := s.sweptAt[name]; wasOpen {
		private.Get(db).SetSweptAt(at)
	}
	d := &openDatabase{db: db, url: url}
	d.retired, d.retire = context.WithCancel(context.Background())
	s.open[name] = d
	return d, nil
}

func (s *Set) remove(name string, d *openDatabase) {
	delete(s.open, name)
	s.sweptAt[name], s.waited = private.Get(d.db).SweptAt(), s.waited+d.db.Usage().Waited
	d.retire()
	s.closeIfDone(d)
}

func (s *Set) closeIfDone(d *openDatabase) {
	if d.users == 0 && d.retired.Err() != nil {
		s.closing.Go(d.db.Close)
	}
}

// Tidy closes the databases that nobody has used for this long, and those that have moved or left the file.
func (s *Set) Tidy(idle time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	list := s.Directory.List()
	for name, d := range s.open {
		if d.url != s.urlOf(list[name]) || d.users == 0 && time.Since(d.usedAt) >= idle {
			s.remove(name, d)
		}
	}
}

// Close is called once the listener has stopped.
func (s *Set) Close() {
	s.mu.Lock()
	for name, d := range s.open {
		s.remove(name, d)
	}
	s.mu.Unlock()
	s.closing.Wait()
}

// Count returns how many databases are open.
func (s *Set) Count() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.open)
}

// Usage adds up that of the open databases, but for Max.
func (s *Set) Usage() pgapply.Usage {
	s.mu.Lock()
	defer s.mu.Unlock()
	total := pgapply.Usage{Waited: s.waited}
	for _, d := range s.open {
		usage := d.db.Usage()
		total.Busy += usage.Busy
		total.Idle += usage.Idle
		total.Streams += usage.Streams
		total.Waited += usage.Waited
	}
	return total
}

package builtin

import (
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/codec"
)

// catalogue is what syncgate.catalogue() returns, and what follows from it. Only roles changes after link.
type catalogue struct {
	Epoch, Fingerprint int64
	RolesDigest        int64
	Synced             []*table `json:"tables"`
	// The fingerprint covers these objects.
	Watched          []uint32 `json:"relations"`
	Types, Functions []uint32
	// Replacements has the tables that have taken the name of a synced one.
	Replacements []string

	// fault is why no push or pull can be served, until an operator acts.
	fault error
	// expires is set while triggers await a repair, which the next catalogue tries again.
	expires time.Time
	// schemas has those of the served tables, the first one enabled first.
	schemas []string
	// served has parents before their children.
	served []*table
	byName map[string]*table
	oids   []uint32
	// roles maps the name of a role to its *access.
	roles sync.Map
}

type table struct {
	ID              int64
	OID             uint32
	Name, Schema    string
	FormerNames     []string
	Ready, Captured bool
	// AwaitsRepair says that some of its triggers are out of order, and that the gateway can put that right.
	AwaitsRepair bool
	// Numbered has the unique columns that take their default from a sequence.
	SequenceColumns []string `json:"numbered"`
	// DefaultWhenNull has the columns in which a new row's NULL stands for the default, under names that they had.
	DefaultWhenNull []string
	// Plain says that no trigger, rule, generated column or cascade adds to an insert or an update.
	Plain      bool
	Obstacle   string
	Generation int64
	Rewrites   map[string][]int64 `json:"bumps"`
	// KeyExpression gives the clock key of the row "t".
	KeyExpression string
	KeyLookup     *lookup
	// OwnerSeesAll says that syncgate.locate_rows can search the table.
	OwnerSeesAll bool
	Columns      []*column
	Parents      []*foreignKey
	// Opaque says that access can change without a write to the table or to its Dependencies.
	Opaque, Declared bool
	Dependencies     []dependency

	sqlName string
	// key and cells divide Columns, and keep their order.
	key, cells []*column
	// byName has folded names, former ones too. A column that was dropped is there as nil.
	byName     map[string]*column
	referenced bool
}

type dependency struct {
	OID         uint32
	TouchSource string
	synced      *table
}

type column struct {
	Name, DeclaredType, Default string
	FormerNames                 []string
	Type                        codec.Type
	// Key is set for a column of the primary key.
	Key                            *struct{}
	NotNull, HasDefault, Generated bool

	index   int
	sqlName string
	codec   *codec.Codec
	// names has every name that the column has had. aliases has those of them that no other column has taken.
	names, namesOnDevices []string
	// bumps has the generations that count as a write of the column.
	rewrites []int64
	// defaultWhenNull says that the table's DefaultWhenNull names the column.
	defaultWhenNull bool
}

type foreignKey struct {
	TableID int64
	Columns []struct{ Child, Parent string }
	// ParentLookup searches the parent's table, and ChildLookup the child's.
	ParentLookup, ChildLookup *lookup
}

// Relations implements [pgapply.Catalogue].
func (c *catalogue) Relations() []uint32 { return c.oids }

// Schemas returns the schemas that start each request's search path.
func (c *catalogue) Schemas() []string { return c.schemas }

func (t *table) isServed() bool { return t.Ready && t.Captured && t.Obstacle == "" }

func (c *catalogue) prepare() {
	c.byName = map[string]*table{}
	for _, t := range c.Synced {
		t.prepare()
		c.oids = append(c.oids, t.OID)
		name := payload.FoldName(t.Name)
		if first := c.byName[name]; first == nil {
			c.byName[name] = t
		} else {
			t.Obstacle = "devices cannot tell it from " + first.sqlName
			first.Obstacle = "devices cannot tell it from " + t.sqlName
		}
	}
	visited := map[*table]bool{}
	for _, t := range c.Synced {
		t.FormerNames = slices.DeleteFunc(t.FormerNames, func(name string) bool { return !claim(c.byName, name, t) })
		if c.serveAfterParents(t, visited); t.isServed() && !slices.Contains(c.schemas, t.Schema) {
			c.schemas = append(c.schemas, t.Schema)
		}
	}
	for _, t := range c.served {
		c.findDependencies(t)
	}
}

// claim gives a name to value unless something else has it.
func claim[T any](byName map[string]*T, name string, value *T) bool {
	name = payload.FoldName(name)
	_, taken := byName[name]
	if !taken {
		byName[name] = value
	}
	return !taken
}

func (c *catalogue) serveAfterParents(t *table, visited map[*table]bool) {
	if visited[t] || !t.isServed() {
		return
	}
	visited[t] = true
	for _, fk := range t.Parents {
		parent := c.Synced[slices.IndexFunc(c.Synced, func(t *table) bool { return t.ID == fk.TableID })]
		parent.referenced = true
		c.serveAfterParents(parent, visited)
	}
	c.served = append(c.served, t)
}

func (c *catalogue) findDependencies(t *table) {
	for i := range t.Dependencies {
		d := &t.Dependencies[i]
		if at := slices.IndexFunc(c.served, func(t *table) bool { return t.OID == d.OID }); at >= 0 {
			d.synced = c.served[at]
		}
		t.Opaque = t.Opaque || d.synced == nil && d.TouchSource == ""
	}
}

func (t *table) prepare() {
	t.sqlName = pgx.Identifier{t.Schema, t.Name}.Sanitize()
	t.byName = map[string]*column{}
	for i, c := range t.Columns {
		c.index, c.sqlName, c.codec = i, pgx.Identifier{c.Name}.Sanitize(), codec.For(c.Type)
		claim(t.byName, c.Name, c)
		if c.Key != nil {
			t.key = append(t.key, c)
		} else {
			t.cells = append(t.cells, c)
		}
	}
	for _, c := range t.Columns {
		c.names = append([]string{c.Name}, c.FormerNames...)
		for _, name := range c.names {
			c.rewrites = append(c.rewrites, t.Rewrites[name]...)
			if name == c.Name || claim(t.byName, name, c) {
				c.namesOnDevices = append(c.namesOnDevices, name)
				c.defaultWhenNull = c.defaultWhenNull || c.HasDefault && slices.Contains(t.DefaultWhenNull, name)
			}
		}
	}
	for name := range t.Rewrites {
		claim(t.byName, name, nil)
	}
}

func (t *table) column(name string) *column { return t.byName[payload.FoldName(name)] }

// deviceKey returns the key under which devices know a row, or false if the row is from before the table's present key.
func (t *table) deviceKey(c *clock) (payload.Key, bool) {
	if c.keySpelling != "" {
		return c.keySpelling, true
	}
	return t.canonicalKey(c.key)
}

func (t *table) canonicalKey(clockKey string) (payload.Key, bool) {
	if len(t.key) == 1 {
		return payload.NewKey(t.key[0].codec.FromText(clockKey)), true
	}
	var texts []string
	codec.ScanArray(clockKey, func(byte) {}, func(text string, _ bool) { texts = append(texts, text) })
	if len(texts) != len(t.key) {
		return "", false
	}
	values := make([]payload.Value, len(texts))
	for i, text := range texts {
		values[i] = t.key[i].codec.FromText(text)
	}
	return payload.NewKey(values...), true
}

package builtin

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply/internal/codec"
	"github.com/syncgate/syncgate/pgapply/internal/columns"
	"github.com/syncgate/syncgate/pgapply/internal/policy"
)

// catalogue describes the synced tables. Its exported fields are read from the JSON of syncgate.catalogue(), and prepare
// works out the others. All requests share it, so only roles and poller change after that.
type catalogue struct {
	// Epoch changes when the database is restored into another cluster.
	Epoch int64
	// Fingerprint is a digest of the schema, its policies and its grants. Each request checks it, in Verify.
	Fingerprint int64
	// RolesDigest changes when a role or a membership does.
	RolesDigest int64
	Synced      []*table `json:"tables"`
	// Watched, Types and Functions have the oids of the objects that Fingerprint covers.
	Watched          []uint32 `json:"relations"`
	Types, Functions []uint32
	// Replacements has the tables that have taken the name of a synced one, as when a migration builds a copy and renames it.
	Replacements   []string
	ClaimFunctions policy.ClaimFunctions

	// fault says why no push or pull can be served until an operator acts.
	fault error
	// expires is set while some triggers await a repair. The catalogue is then loaded again, which tries that once more.
	expires time.Time
	// schemas has those of the served tables, in the order in which they were first enabled.
	schemas []string
	// served has the synced tables that can be used now, parents before their children.
	served []*table
	// byName has folded names, former ones too.
	byName map[string]*table
	oids   []uint32
	// touchSources has the names under which triggers record writes to dependencies. memberSources has those among them that
	// also record the member, and memberKeys the keys that name one; see members.go.
	touchSources, memberSources []string
	memberKeys                  []memberKey
	// roles maps the name of a role to its *roleAccess.
	roles  sync.Map
	poller poller
}

// table is one synced table, whoever uses it. tableAccess is the same table for one role.
type table struct {
	ID           int64
	OID          uint32
	Name, Schema string
	FormerNames  []string
	// Ready is set once every row has a clock, and Captured while the capture triggers are in place.
	Ready, Captured bool
	// AwaitsRepair is set if some of its triggers are missing or off, and the gateway can put that right.
	AwaitsRepair bool
	// SequenceColumns has the unique columns that take their default from a sequence.
	SequenceColumns []string `json:"numbered"`
	// DefaultWhenNull has the columns in which a new row's NULL stands for the default. They may have been renamed since.
	DefaultWhenNull []string
	// Plain is set if an insert or an update stores just what it is given: the table has no trigger, rule, generated column or
	// cascade that adds to it. See push_shortcuts.go.
	Plain bool
	// Obstacle says why the table cannot be synced in its present form, or is empty.
	Obstacle string
	// Generation counts the schema changes that have changed what devices must have.
	Generation int64
	// Rewrites has, for each name that a column has ever had, the generations in which all of its values may have changed, as
	// by ALTER COLUMN TYPE. No trigger fires for those, so each counts as one write of that cell in every row.
	Rewrites map[string][]int64 `json:"bumps"`
	// KeyExpression is SQL for the text by which the row "t" is known in syncgate.clocks.
	KeyExpression string
	KeyLookup     *lookup
	// OwnerSeesAll is set if no policy binds the owner of the schema syncgate, so that syncgate.locate_rows can search the
	// table.
	OwnerSeesAll bool
	Columns      []*column
	Parents      []*foreignKey
	// OperatorSchemas has, by column, the quoted schema of the operators that sort its type. That is empty if it has none.
	OperatorSchemas map[string]string
	// Opaque is set if what the read policies depend on is unknown, as when they call a function. Access may then change
	// without any write that the engine sees. Declared is set if the owner has listed the Dependencies by hand.
	Opaque, Declared bool
	// Dependencies has the tables that the read policies read, such as a table of memberships.
	Dependencies []dependency
	// ReadRules has the parse trees of the read policies and of all that they read, unless they call functions or are Declared.
	ReadRules []string
	// PolicyColumns has the columns that the read policies read. It is nil if they may read any.
	PolicyColumns []string

	sqlName string
	// key has the columns of the primary key and cells the others, both in the order of Columns.
	key, cells []*column
	// policyColumns is nil if PolicyColumns is.
	policyColumns []*column
	// byName has folded names, former ones too. A column that was dropped is there as nil.
	byName map[string]*column
	// referenced is set if a synced table has a foreign key to this one.
	referenced bool
}

// dependency is a table that a read policy reads. A write to it may show or hide rows that were not written themselves.
type dependency struct {
	OID uint32
	// TouchSource is the name under which a trigger records writes to a table that is not synced, or is empty.
	TouchSource string
	// MemberSource takes its place if the owner has declared whom each row concerns.
	MemberSource string
	// KeyColumns has the number of each column of the key, or zero for one that cannot name a member.
	KeyColumns []int
	// synced is set if the table is synced, so that its clocks show its writes. memberKey is set if they also show whom
	// those concern.
	synced    *table
	memberKey memberKey
}

type column struct {
	columns.Column
	// Default is the SQL of the column's default.
	Default               string
	FormerNames           []string
	HasDefault, Generated bool
	// Merge is the kind of merge that was chosen for it, or empty.
	Merge string

	// index is the column's position in its table's Columns.
	index int
	// names has every name that the column has had, the present one first. namesOnDevices leaves out those that another column
	// has taken since.
	names, namesOnDevices []string
	// rewrites has the table's Rewrites under all of those names.
	rewrites []int64
	// defaultWhenNull is set if the table's DefaultWhenNull names the column.
	defaultWhenNull bool
	// updateSQL writes just this column. It is rendered when it is first needed.
	updateSQL    string
	renderUpdate sync.Once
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

// prepare works out the fields that are not in the JSON.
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

// claim adds a name to a map, unless that has it already. It reports whether it did.
func claim[T any](byName map[string]*T, name string, value *T) bool {
	name = payload.FoldName(name)
	_, taken := byName[name]
	if !taken {
		byName[name] = value
	}
	return !taken
}

// serveAfterParents adds a table to served, after the tables that it refers to.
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
		source := cmp.Or(d.MemberSource, d.TouchSource)
		if source != "" && !slices.Contains(c.touchSources, source) {
			c.touchSources = append(c.touchSources, source)
			if d.MemberSource != "" {
				c.memberSources = append(c.memberSources, source)
			}
		}
		t.Opaque = t.Opaque || d.synced == nil && source == ""
		c.findMemberKey(t, d)
	}
}

func (t *table) prepare() {
	t.sqlName = pgx.Identifier{t.Schema, t.Name}.Sanitize()
	t.byName = map[string]*column{}
	for i, c := range t.Columns {
		c.Prepare()
		c.index = i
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
	if t.PolicyColumns != nil {
		t.policyColumns = slices.DeleteFunc(slices.Clone(t.Columns), func(c *column) bool { return !slices.Contains(t.PolicyColumns, c.Name) })
	}
}

func (t *table) column(name string) *column { return t.byName[payload.FoldName(name)] }

// deviceKey returns the key under which devices know a row. It returns false for the clock of a deleted row whose key had
// another number of columns than the table's has now.
func (t *table) deviceKey(c *clock) (payload.Key, bool) {
	if c.keySpelling != "" {
		return c.keySpelling, true
	}
	return t.canonicalKey(c.key)
}

// canonicalKey converts a clock's key to a device's, as for a row that SQL has inserted.
func (t *table) canonicalKey(clockKey string) (payload.Key, bool) {
	if len(t.key) == 1 {
		return payload.NewKey(t.key[0].Codec.FromText(clockKey)), true
	}
	var texts []string
	codec.ScanArray(clockKey, func(byte) {}, func(text string, _ bool) { texts = append(texts, text) })
	if len(texts) != len(t.key) {
		return "", false
	}
	values := make([]payload.Value, len(texts))
	for i, text := range texts {
		values[i] = t.key[i].Codec.FromText(text)
	}
	return payload.NewKey(values...), true
}

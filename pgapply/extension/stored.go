package extension

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// stored is a row and its clocks, as the caller's role sees them.
type storedRow struct {
	// place changes with every write to the row. It is empty if the row is not visible.
	ctid string
	// versions and values have the names of the columns. versions has the row marker too.
	versions map[string]int64
	values   map[string]payload.Value
}

func (s *storedRow) visible() bool { return s.ctid != "" }

// length is the causal length. The extension keeps no marker for a row's first life.
func (s *storedRow) length() int64 {
	if length, marked := s.versions[payload.RowMarker]; marked {
		return length
	}
	return int64(min(len(s.versions), 1))
}

// lookup is a key to read, with its texts for PostgreSQL.
type parsedKey struct {
	key   payload.Key
	texts []string
}

func (t *table) lookup(key payload.Key) (parsedKey, *pushed.Refusal) {
	l, values := parsedKey{key: key}, key.Values()
	if len(values) != len(t.key) {
		return l, pushed.WrongKeyLength(len(values), len(t.key))
	}
	for i, col := range t.key {
		text, refusal := col.parse(values[i])
		if refusal != nil {
			return l, refusal
		}
		if text == nil {
			return l, pushed.InvalidValue(col.Name, col.DeclaredType, "a key cannot be NULL")
		}
		l.texts = append(l.texts, *text)
	}
	return l, nil
}

// queueRead fills the returned list, which has an entry for each lookup, on the next Flush.
func (c *catalogue) queueRead(tx *pgapply.Tx, t *table, lookups []parsedKey) []*storedRow {
	keys, texts := make([][]byte, len(lookups)), make([]string, len(lookups))
	for i, l := range lookups {
		// Strings always encode.
		encoded, _ := json.Marshal(l.texts)
		keys[i], texts[i] = []byte(l.key), string(encoded)
	}
	found := make([]*storedRow, len(lookups))
	tx.Queue(c.readStatement(t), keys, texts).Query(func(rows pgx.Rows) (err error) {
		for i := 0; rows.Next(); i++ {
			var cells [][]byte
			found[i] = &storedRow{values: map[string]payload.Value{}}
			if err := rows.Scan(&found[i].ctid, &cells, &found[i].versions); err != nil {
				return err
			}
			for j, cell := range cells {
				if found[i].values[t.cells[j].Name], err = decodeValue(cell); err != nil {
					return err
				}
			}
		}
		return rows.Err()
	})
	return found
}

func decodeValue(field []byte) (payload.Value, error) {
	if field == nil {
		return payload.Value{}, nil
	}
	value, err := payload.DecodeValue(field)
	if err != nil {
		// Not wrapped: the damage is not the caller's.
		return value, fmt.Errorf("the extension returned a value that cannot be read: %s", err.Error())
	}
	return value, nil
}

// keyDigest names a row in syncgate.known_keys. The extension writes the integers of a key as text, and devices do not.
func keyDigest(t *table, key payload.Key) int64 {
	if l, refusal := t.lookup(key); refusal == nil {
		key = payload.Key(strings.Join(l.texts, "\x00"))
	}
	sum := sha256.Sum256([]byte(t.Name + "\x00" + string(key)))
	return int64(binary.BigEndian.Uint64(sum[:]))
}

// sitePrefixBytes is the part of a site id that names the device. The rest numbers a chunk of one push.
const sitePrefixBytes = 14

// siteFor returns the site id under which the extension gets a device's chunk. It rewrites its row for that site
// with each cell, which grows slower with every rewrite in one transaction; so each chunk has its own.
// The id depends on the subject too, so that nobody can keep changes from a device by borrowing its id.
func siteFor(subject string, site payload.SiteID, chunk int) (id payload.SiteID) {
	sum := sha256.Sum256(append(site[:], subject...))
	copy(id[:sitePrefixBytes], sum[:])
	binary.BigEndian.PutUint16(id[sitePrefixBytes:], uint16(chunk))
	return id
}

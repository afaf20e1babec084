package extension

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/syncgate/syncgate/payload"
	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/columns"
	"github.com/syncgate/syncgate/pgapply/internal/pushed"
)

// storedRow is a row and its clocks, as the caller's role sees them.
type storedRow struct {
	// ctid changes with every write to the row. It is empty if the row is not visible.
	ctid string
	// versions and values are by column name. versions also has the row marker, whose version is the causal length.
	versions map[string]int64
	values   map[string]payload.Value
}

func (s *storedRow) visible() bool { return s.ctid != "" }

// length returns the causal length, which is the row marker's version. A row with cells has no marker in its first life.
func (s *storedRow) length() int64 {
	if length, marked := s.versions[payload.RowMarker]; marked {
		return length
	}
	return int64(min(len(s.versions), 1))
}

// parsedKey is a device's key, together with its texts for PostgreSQL.
type parsedKey struct {
	key   payload.Key
	texts []string
}

func (t *table) parseKey(key payload.Key) (parsedKey, *pushed.Refusal) {
	texts, refusal := columns.ParseKey(t.key, key)
	return parsedKey{key, texts}, refusal
}

// queueRead reads some rows with their clocks. The returned list has an entry for each key, after the next Flush.
func (c *catalogue) queueRead(tx *pgapply.Tx, t *table, parsed []parsedKey) []*storedRow {
	keys, texts := make([][]byte, len(parsed)), make([]string, len(parsed))
	for i, l := range parsed {
		// Strings always encode.
		encoded, _ := json.Marshal(l.texts)
		keys[i], texts[i] = []byte(l.key), string(encoded)
	}
	found := make([]*storedRow, len(parsed))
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

// keyDigest names a row in syncgate.known_keys. The extension writes the integers of a key as text, and devices do not.
func keyDigest(t *table, key payload.Key) int64 {
	if l, refusal := t.parseKey(key); refusal == nil {
		key = payload.Key(strings.Join(l.texts, "\x00"))
	}
	sum := sha256.Sum256([]byte(t.Name + "\x00" + string(key)))
	return int64(binary.BigEndian.Uint64(sum[:]))
}

// sitePrefixBytes is the part of a site id that names the device. The rest numbers a chunk of one push.
const sitePrefixBytes = 14

// siteFor returns the site id under which the extension gets one chunk of a device's push.
//
// The extension rewrites its row for that site with each cell, and each rewrite in one transaction is slower than the last.
// So each chunk has an id of its own. The id also depends on the subject, so that nobody can hide changes from a device by
// pushing them under its site id.
func siteFor(subject string, site payload.SiteID, chunk int) (id payload.SiteID) {
	sum := sha256.Sum256(append(site[:], subject...))
	copy(id[:sitePrefixBytes], sum[:])
	binary.BigEndian.PutUint16(id[sitePrefixBytes:], uint16(chunk))
	return id
}

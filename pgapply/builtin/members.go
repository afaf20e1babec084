package builtin

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"slices"
	"strings"

	"github.com/syncgate/syncgate/pgapply"
	"github.com/syncgate/syncgate/pgapply/internal/codec"
	"github.com/syncgate/syncgate/pgapply/internal/policy"
)

// A row of a table of memberships changes access for one user alone. The gateway learns who that is in one of two ways:
//
//   - The owner has called syncgate.declare_member, whose trigger records each member that is written.
//   - The table syncs, the policies only read its rows that name the caller, and they do so by a column of its key. A clock
//     has the key even after its row is deleted.

// maxMembers is the most written memberships that a poll tells apart. With more, access may have changed for anyone.
const maxMembers = 2000

// memberID stands for a user's "sub". Two users may share one, which only costs a needless comparison.
type memberID int64

// memberKey is the column of a synced table's key that names the member. place counts from 0.
type memberKey struct {
	table *table
	place int
}

// membership is a member of the table that has either this source or this key.
type membership struct {
	source string
	key    memberKey
	member memberID
}

// memberIDOf must stay the same as syncgate.member_id. It ignores what a column's type may not keep: the case of a uuid and
// its hyphens, and the zeros before a number.
func memberIDOf(sub string) memberID {
	plain := strings.Map(func(r rune) rune {
		if '0' <= r && r <= '9' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' {
			return r
		}
		return -1
	}, sub)
	sum := sha256.Sum256([]byte(strings.TrimLeft(strings.ToLower(plain), "0")))
	return memberID(binary.BigEndian.Uint64(sum[:]))
}

// memberOf returns a caller's id, or zero if no table needs it.
func (c *catalogue) memberOf(caller pgapply.Caller) memberID {
	if c.memberSources == nil && c.memberKeys == nil {
		return 0
	}
	// Caller.Subject will not do, because it can have the issuer too. Claims that cannot be read have no "sub".
	var claims map[string]json.RawMessage
	_ = json.Unmarshal([]byte(caller.Settings["request.jwt.claims"]), &claims)
	sub := string(claims["sub"])
	_ = json.Unmarshal(claims["sub"], &sub)
	return memberIDOf(sub)
}

// findMemberKey works out whether a dependency's key says whom each of its rows concerns.
func (c *catalogue) findMemberKey(t *table, d *dependency) {
	if d.synced == nil || d.MemberSource != "" {
		return
	}
	column := policy.MemberColumn(t.ReadRules, d.OID, c.ClaimFunctions)
	if place := slices.Index(d.KeyColumns, column); column > 0 && place >= 0 {
		if d.memberKey = (memberKey{d.synced, place}); !slices.Contains(c.memberKeys, d.memberKey) {
			c.memberKeys = append(c.memberKeys, d.memberKey)
		}
	}
}

func (r *recentChanges) queueDeclaredMembers(tx *pgapply.Tx, sources []string, member *memberID, next string, running []string) {
	const sql = "SELECT * FROM syncgate.new_members($1, $2, $3::text::xid8, $4::text[]::xid8[], $5)"
	count := 0
	tx.QueueRows(sql, []any{sources, (*int64)(member), next, running, maxMembers}, func(fields [][]byte) error {
		r.members[membership{source: string(fields[0]), member: memberID(int8Field(fields[1]))}] = true
		if count++; count == maxMembers {
			for _, source := range sources {
				r.touched[source] = true
			}
		}
		return nil
	})
}

func (r *recentChanges) queueMembersInKeys(tx *pgapply.Tx, key memberKey) {
	ids := r.ids[key.table.ID]
	if len(ids) == 0 || r.cutOff[key.table.ID] {
		return
	}
	tx.QueueRows(clocksByIDSQL, []any{ids}, func(fields [][]byte) error {
		texts := []string{string(fields[clockFields])}
		if len(key.table.key) > 1 {
			texts = nil
			codec.ScanArray(string(fields[clockFields]), func(byte) {}, func(text string, _ bool) { texts = append(texts, text) })
		}
		// A key of another length is from before a change of the schema, after which every device compares anyway.
		if len(texts) == len(key.table.key) {
			r.members[membership{key: key, member: memberIDOf(texts[key.place])}] = true
		}
		return nil
	})
}

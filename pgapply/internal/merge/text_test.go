package merge

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/clipperhouse/uax29/v2/graphemes"
)

func TestText(t *testing.T) {
	for _, c := range []struct{ name, base, current, edited, want, wantReversed string }{
		{"different lines", "a\nb\nc\n", "A\nb\nc\n", "a\nb\nC\n", "A\nb\nC\n", ""},
		{"lines next to each other", "one x\ntwo y", "uno x\ntwo y", "one x\ndos y", "uno x\ndos y", ""},
		{"different words", "the quick brown fox", "the slow brown fox", "the quick brown dog", "the slow brown dog", ""},
		{"words next to each other", "red apple", "green apple", "red pear", "green pear", ""},
		{"a word and its punctuation", "cat", "cats", "cat!", "cats!", ""},
		{"both ends", "b", "a b", "b c", "a b c", ""},
		{"a new line after one that the other continues", "milk", "milk\neggs", "milk 2l", "milk 2l\neggs", ""},
		{"a new line before one that the other starts", "a\nb", "a\nnew\nb", "a\nsay b", "a\nnew\nsay b", ""},
		{"a line continued by both, and a new one", "- milk\n", "- milk 2l\n- eggs\n", "- oat milk\n", "- oat milk 2l\n- eggs\n", ""},
		{"a new item above one that both edit", "- milk\n", "- eggs\n- milk 2l\n", "- [x] milk\n", "- eggs\n- [x] milk 2l\n", ""},
		{"a deleted line and an edited one", "a 1\nb 2\nc 3\n", "b 2\nc 3\n", "a 1\nb 2\nc 4\n", "b 2\nc 4\n", ""},
		{"both delete a line", "a\nb\nc", "a\nc", "a\nc d", "a\nc d", ""},
		{"deletions that overlap", "a b c d e", "a d e", "a b e", "a e", ""},
		{"the same correction", "a cat\nsat", "the cat\nsat", "the cat\nsat down", "the cat\nsat down", ""},
		{"one continues what both typed", "buy", "buy milk", "buy milk today", "buy milk today", ""},
		{"both add a word", "milk", "milk eggs", "milk bread", "milk eggs bread", "milk bread eggs"},
		{"both add a line", "milk", "milk\neggs", "milk\nbread", "milk\neggs\nbread", "milk\nbread\neggs"},
		{"both type on the last, empty line", "a\n", "a\nb", "a\nc", "a\nb\nc", "a\nc\nb"},
		{"both replace a word", "meet on Monday", "meet on Tuesday", "meet on Friday", "meet on Tuesday Friday", "meet on Friday Tuesday"},
		{"one's word starts the other's", "a x", "a cat", "a cats", "a cat cats", "a cats cat"},
		{"both replace a phrase", "the quick fox", "a slow fox", "one fast fox", "a slow one fast fox", "one fast a slow fox"},
		{"a word inside a replaced phrase", "the quick fox", "a slow fox", "the very quick fox", "a very slow fox", ""},
		{"a word typed among deleted ones", "a b c d", "a d", "a b x c d", "a b x c d", ""},
		{"a word typed before deleted ones", "a b c d", "a d", "a x b c d", "a x d", ""},
		{"of two deleted sentences, the one typed in", "One cat. Two dogs. The end.", "The end.", "One cat. Two red dogs. The end.", "Two red dogs. The end.", ""},
		{"a deleted paragraph", "top\n\none a\n\ntwo\n", "top\n\ntwo\n", "top\n\none a b\n\ntwo\n", "top\n\none a b\n\ntwo\n", ""},
		{"a deleted last paragraph", "top\n\none a", "top", "top\n\none a b", "top\n\none a b", ""},
		{"an emptied word", "draft", "", "draft v2", "draft v2", ""},
		{"new endings are not typing", "a 1\r\nb 2\r\nc 3\r\n", "a 1\nb 2\nc 3\n", "a 1\r\nc 3\r\n", "a 1\nc 3\n", ""},
		{"a line among the other's new ones", "milk\n", "milk\neggs\nbread\n", "milk\nbread\n", "milk\neggs\nbread\n", ""},
		{"a new text that the other continues", "", "no", "no problem", "no problem", ""},
		{"a decimal", "dose 5 mg", "dose 10 mg", "dose 2.5 mg", "dose 10 2.5 mg", "dose 2.5 10 mg"},
		{"a time", "at 10:30", "at 11:30", "at 10:45", "at 11:30 10:45", "at 10:45 11:30"},
		{"a sign", "temp 5", "temp -5", "temp 7", "temp -5 7", "temp 7 -5"},
		{"a point before the digits", "add 5", "add .5", "add 7", "add .5 7", "add 7 .5"},
		{"an address", "to bob@a.com", "to ann@a.com", "to bob@b.org", "to ann@a.com bob@b.org", "to bob@b.org ann@a.com"},
		{"a contraction", "I can go", "I can't go", "I will go", "I can't will go", "I will can't go"},
		{"one's number starts the other's", "owes", "owes 1", "owes 1,000", "owes 1 1,000", "owes 1,000 1"},
		{
			"a tick stays with its item when that is deleted", "- [ ] buy milk\n- [ ] buy eggs\n", "- [x] buy milk\n- [ ] buy eggs\n", "- [ ] buy eggs today\n",
			"- [x] buy milk\n- [ ] buy eggs today\n", "",
		},
		{
			"a tick stays with its item under a new one", "- [ ] buy milk\n", "- [x] buy milk\n", "- [ ] buy bread\n- [ ] buy milk today\n",
			"- [ ] buy bread\n- [x] buy milk today\n", "",
		},
		{
			"a list that is numbered anew", "1. wash car\n2. feed cat\n3. pay rent\n", "1. feed cat\n2. pay rent\n", "1. wash car DONE\n2. feed cat\n3. pay rent\n",
			"1. wash car DONE\n1. feed cat\n2. pay rent\n", "",
		},
		{"a deleted line that the other typed in", "a\nbuy milk\nc", "a\nc", "a\nbuy oat milk\nc", "a\nbuy oat milk\nc", ""},
		{"of three deleted lines, only that one", "a 1\nb 2\nc 3\nd", "d", "a 1\nb 2 x\nc 3\nd", "b 2 x\nd", ""},
		{"a replaced line that the other typed in", "call mum\nb", "fix bike\nb", "call mum now\nb", "fix bike\ncall mum now\nb", ""},
		{"an emptied text", "buy milk", "", "buy oat milk", "buy oat milk", ""},
		{"one line stays one line", "", "Shopping", "Groceries", "Shopping Groceries", "Groceries Shopping"},
		{"two new texts", "", "a\nb", "c\nd", "a\nb\nc\nd", "c\nd\na\nb"},
		{"CR LF", "a\r\nb", "a\r\nb\r\nc", "x a\r\nb d", "x a\r\nb d\r\nc", ""},
		{"mixed endings", "a\r\nb\nc\r\n", "a 1\r\nb\nc\r\n", "a\r\nb\nc 2\r\n", "a 1\r\nb\nc 2\r\n", ""},
		{"changed endings", "a\nb\n", "a\r\nb\r\n", "a x\nb\n", "a x\r\nb\r\n", ""},
		{"an accent belongs to its letter", "cafe x", "cafe\u0301 x", "cafe\u0300 x", "cafe\u0301 cafe\u0300 x", "cafe\u0300 cafe\u0301 x"},
		{"flags", "go 🇩🇪", "go 🇩🇰", "go 🇸🇪", "go 🇩🇰 🇸🇪", "go 🇸🇪 🇩🇰"},
		{"an emoji of several", "👩\u200d👧 a", "👩\u200d👦 a", "👩\u200d👧 b", "👩\u200d👦 b", ""},
		{"a script without spaces", "我喜欢猫", "他喜欢猫", "我喜欢狗", "他喜欢狗", ""},
	} {
		t.Run(c.name, func(t *testing.T) {
			if got := Text(c.base, c.current, c.edited); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
			if c.wantReversed == "" {
				c.wantReversed = c.want
			}
			if got := Text(c.base, c.edited, c.current); got != c.wantReversed {
				t.Errorf("in the other order got %q, want %q", got, c.wantReversed)
			}
		})
	}
}

func TestTextAfterLossAddsOnlyWhatWasTyped(t *testing.T) {
	// The server has lost Ann's line. Bob sends his word in it again before she sends the line.
	afterBob := TextAfterLoss("a\nann wrote\n", "a\n", "a\nann wrote bob\n")
	got := TextAfterLoss("a\n", afterBob, "a\nann wrote\n")
	if words := slices.Sorted(strings.FieldsSeq(got)); !slices.Equal(words, []string{"a", "ann", "bob", "wrote"}) {
		t.Errorf("got %q", got)
	}
}

// writer makes texts and edits in which no new word is like any other.
type writer struct {
	*rand.Rand
	count int
}

func newWriter(seed int) *writer { return &writer{Rand: rand.New(rand.NewPCG(uint64(seed), 17))} }

func (w *writer) word() string {
	w.count++
	return fmt.Sprint([]string{"w", "é", "e\u0301", "Ж"}[w.IntN(4)], w.count)
}

func (w *writer) space() string {
	return []string{" ", " ", " ", " ", ", ", "  ", "\n", "\n", "\r\n", "\n\n", "\n- "}[w.IntN(11)]
}

// text returns words, each with what follows it.
func (w *writer) text(words int) (pieces []string) {
	for range words {
		pieces = append(pieces, w.word()+w.space())
	}
	return pieces
}

// change inserts, deletes and replaces runs of words.
func (w *writer) change(pieces []string, edits int, deletes bool) []string {
	pieces = slices.Clone(pieces)
	for range edits {
		start := w.IntN(len(pieces) + 1)
		end := start
		if deletes {
			end = min(start+w.IntN(5), len(pieces))
		}
		pieces = slices.Replace(pieces, start, end, w.text(w.IntN(4))...)
	}
	return pieces
}

func countWords(text string) map[string]int {
	counts := map[string]int{}
	for _, word := range strings.FieldsFunc(text, func(r rune) bool { return strings.ContainsRune(" ,-\r\n", r) }) {
		counts[word]++
	}
	return counts
}

func TestTextKeepsEachTypedWordOnce(t *testing.T) {
	for seed := range 3000 {
		w, size, edits := newWriter(seed), 25, 4
		if seed%200 == 0 {
			size, edits = 3000, 600
		}
		pieces := w.text(w.IntN(size))
		base, current, edited := strings.Join(pieces, ""), strings.Join(w.change(pieces, edits, true), ""), strings.Join(w.change(pieces, edits, true), "")
		if seed%2 == 0 {
			base, current, edited = strings.TrimSpace(base), strings.TrimSpace(current), strings.TrimSpace(edited)
		}
		inBase, inCurrent, inEdited := countWords(base), countWords(current), countWords(edited)
		for _, merged := range []string{Text(base, current, edited), TextAfterLoss(base, current, edited)} {
			got := countWords(merged)
			for word, count := range got {
				if count > 1 || inCurrent[word]+inEdited[word] == 0 {
					t.Fatalf("seed %d: %q is there %d times\n%q\n%q\n%q\n%q", seed, word, count, base, current, edited, merged)
				}
			}
			for word := range countWords(current + " " + edited) {
				if mustStay := inBase[word] == 0 || inCurrent[word]+inEdited[word] == 2; mustStay && got[word] == 0 {
					t.Fatalf("seed %d: %q is lost\n%q\n%q\n%q\n%q", seed, word, base, current, edited, merged)
				}
			}
		}
	}
}

func TestTextEditsThatDoNotOverlapMergeInEitherOrder(t *testing.T) {
	for seed := range 2000 {
		w := newWriter(seed)
		var base, current, edited, want strings.Builder
		for range 1 + w.IntN(6) {
			// A line keeps its first and last word, and only one side edits between two words that stay.
			for part := range 1 + w.IntN(3) {
				kept, middle := w.word()+" ", w.text(w.IntN(3))
				for i := range middle {
					middle[i] = w.word() + " "
				}
				changed := strings.Join(middle[:w.IntN(len(middle)+1)], "") + strings.Repeat(w.word()+" ", w.IntN(2))
				sides := []string{strings.Join(middle, ""), changed}
				side := (w.IntN(2) + part) % 2
				base.WriteString(kept + sides[0])
				current.WriteString(kept + sides[side])
				edited.WriteString(kept + sides[1-side])
				want.WriteString(kept + changed)
			}
			end := w.word() + []string{"\n", "\r\n", "\n\n"}[w.IntN(3)]
			for _, text := range []*strings.Builder{&base, &current, &edited, &want} {
				text.WriteString(end)
			}
		}
		one, other := Text(base.String(), current.String(), edited.String()), Text(base.String(), edited.String(), current.String())
		if one != want.String() || other != want.String() {
			t.Fatalf("seed %d:\n%q\n%q\n%q\ngot %q\nand %q", seed, base.String(), current.String(), edited.String(), one, other)
		}
	}
}

// awkward has characters that change their meaning by what stands next to them.
var awkward = []string{"a", "b", " ", "\n", "\r\n", ".", "e\u0301", "🇩🇪", "🇫🇷", "👩\u200d👧", "👍🏽", "👍", "猫", "\u1112\u1161\u11ab"}

func (w *writer) scramble(characters []string) []string {
	characters = slices.Clone(characters)
	for range 1 + w.IntN(4) {
		at := w.IntN(len(characters) + 1)
		characters = slices.Replace(characters, at, min(at+w.IntN(3), len(characters)), awkward[w.IntN(len(awkward))], awkward[w.IntN(len(awkward))])
	}
	return characters
}

func TestTextIsCutOnlyBetweenCharacters(t *testing.T) {
	for seed := range 5000 {
		w := newWriter(seed)
		characters := w.scramble(w.scramble(w.scramble(nil)))
		base, current, edited := strings.Join(characters, ""), strings.Join(w.scramble(characters), ""), strings.Join(w.scramble(characters), "")
		if got := Text(base, base, edited); got != edited {
			t.Fatalf("seed %d: an edit of an unchanged text became %q, from %q", seed, got, edited)
		}
		merged := Text(base, current, edited)
		for all := graphemes.FromString(merged); all.Next(); {
			if !slices.Contains(awkward, all.Value()) {
				t.Fatalf("seed %d: nobody typed %q\n%q\n%q\n%q\n%q", seed, all.Value(), base, current, edited, merged)
			}
		}
	}
}

func TestTextPastItsLimitsLosesNothing(t *testing.T) {
	long := strings.Repeat("word ", maxComparedBytes/5)
	for name, c := range map[string]struct{ base, current, edited, want string }{
		"edits near each end of a long line": {"a " + long + "z", "A " + long + "z", "a " + long + "Z", "A " + long + "Z"},
		"one side edits both ends":           {"a " + long + "z\nb", "A " + long + "Z\nb", "a " + long + "z\nb c", "A " + long + "Z\nb c"},
		"both edit both ends":                {"a " + long + "z", "b " + long + "y", "c " + long + "x", "b " + long + "y c " + long + "x"},
	} {
		if got := Text(c.base, c.current, c.edited); got != c.want {
			t.Errorf("%s: got %d bytes, want %d: %.40q", name, len(got), len(c.want), got)
		}
	}
	lines := strings.Repeat("-\n", maxComparedLines)
	got := Text("a\n"+lines+"z\n", "b\n"+lines+"y\n", "a typed\n"+lines+"z\n")
	if got != "b\n"+lines+"y\na typed\n" {
		t.Errorf("got %d bytes: %.40q", len(got), got)
	}
}

func FuzzText(f *testing.F) {
	f.Add("a b\nc", "a x b\nc\r\n", "e\u0301 🇩🇪\n\nc d")
	f.Fuzz(func(t *testing.T, base, current, edited string) {
		if !utf8.ValidString(base) || !utf8.ValidString(current) || !utf8.ValidString(edited) {
			return
		}
		var rebuilt strings.Builder
		at, lines := 0, base+"\n"
		for _, e := range findEdits(lines, edited+"\n") {
			rebuilt.WriteString(lines[at:e.start] + e.text)
			at = e.end
		}
		if got := rebuilt.String() + lines[at:]; got != edited+"\n" {
			t.Fatalf("the edits give %q", got)
		}
		merged := Text(base, current, edited)
		for _, r := range current + edited {
			if !strings.ContainsRune(base+"\r\n", r) && !strings.ContainsRune(merged, r) {
				t.Fatalf("%q is missing from %q", r, merged)
			}
		}
	})
}

func BenchmarkText(b *testing.B) {
	for _, words := range []int{1_000, 10_000, 100_000, 500_000} {
		w := newWriter(words)
		pieces := w.text(words)
		var base, current, edited strings.Builder
		for _, piece := range pieces {
			base.WriteString(piece)
			for _, side := range []*strings.Builder{&current, &edited} {
				if side.WriteString(piece); w.IntN(20) == 0 {
					side.WriteString(w.word() + " ")
				}
			}
		}
		b.Run(fmt.Sprint(words, " words"), func(b *testing.B) {
			b.SetBytes(int64(base.Len()))
			for b.Loop() {
				Text(base.String(), current.String(), edited.String())
			}
		})
	}
}

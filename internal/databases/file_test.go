package databases_test

import (
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/syncgate/syncgate/internal/databases"
)

func read(t *testing.T, content string) (databases.List, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "databases.json")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return databases.ReadFile(path)
}

func TestAFileAsWindowsSavesIt(t *testing.T) {
	got, err := read(t, "\uFEFF{\r\n\"acme\": {\"url\": \" a \", \"service_url\": null, \"owner_url\": \"o\"},\r\n\"42\": {\"url\": \"b\"}}\r\n")
	if want := (databases.List{"acme": {URL: "a", OwnerURL: "o"}, "42": {URL: "b"}}); err != nil || !maps.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestAMistakeInTheFileIsNamedWithoutItsPasswords(t *testing.T) {
	const url = `"postgres://user:hunter2@host/app"`
	for content, cause := range map[string]string{
		``:                          "not whole JSON",
		`{"acme": {"url": URL}`:     "not whole JSON",
		`{"acme": {"url": URL},}`:   "no comma before a }",
		`[{"url": URL}]`:            "the file must be an object",
		`{"acme": URL}`:             "acme must be an object",
		`{URL: {"url": URL}}`:       "1 to 64 letters",
		`{"acme": {URL: "url"}}`:    "use url, service_url and owner_url",
		`{"acme": {"uri": URL}}`:    "use url, service_url and owner_url",
		`{"acme": {"url": [URL]}}`:  "must be a string",
		`{"acme": {"url": " "}}`:    "acme has no url",
		`{"acme": {"url": URL}} {}`: "more after the last }",

		"{\"acme\": {\"url\": URL},\n\"acme\": {\"url\": URL}}": `line 2: the file has "acme" twice`,
		`{"acme": {"url": URL, "url": URL}}`:                    `acme has "url" twice`,
	} {
		content = strings.ReplaceAll(content, "URL", url)
		if _, err := read(t, content); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "hunt") {
			t.Errorf("%s: got %v, want %q", content, err, cause)
		}
	}
}

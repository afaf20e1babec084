package dev

import (
	"bytes"
	_ "embed"
	"io"
	"os"
	"os/exec"
	"strings"
	"text/template"
	"time"

	"github.com/syncgate/syncgate/jwtauth"
)

const tokenLifetime = 30 * 24 * time.Hour

//go:embed guide.txt
var guideText string

var guideTemplate = template.Must(template.New("guide").Funcs(template.FuncMap{"join": strings.Join, "quote": quote}).Parse(guideText))

func quote(word string) string { return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'" }

// programName returns what runs this program in another terminal. Under `go run` it is not on PATH.
func programName() string {
	own, err := os.Executable()
	if err != nil {
		return "syncgate"
	}
	onPath, _ := exec.LookPath("syncgate")
	found, _ := os.Stat(onPath)
	if running, _ := os.Stat(own); os.SameFile(found, running) {
		return "syncgate"
	}
	return quote(own)
}

// guide is what dev prints once it is ready. Its indented lines are shell commands.
type guide struct {
	contents
	URL, DatabaseURL, Dir string
}

func (g guide) print(out io.Writer, s secrets) error {
	tokens := map[string]string{}
	for _, user := range []string{"alice", "bob"} {
		token, err := jwtauth.Sign([]byte(s.jwt), map[string]any{"sub": user, "role": "authenticated"}, tokenLifetime)
		if err != nil {
			return err
		}
		tokens[user] = token
	}
	var text bytes.Buffer
	err := guideTemplate.Execute(&text, struct {
		guide
		Tokens              map[string]string
		SecretFile, Program string
	}{g, tokens, s.jwtFile, programName()})
	if err != nil {
		return err
	}
	// One write, so that no log line lands inside a command.
	_, err = text.WriteTo(out)
	return err
}

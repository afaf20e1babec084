// Settingsdoc writes the manual's page of settings, from the tags of [settings.Settings].
package main

//go:generate go run . ../../../docs/settings.md

import (
	"bytes"
	_ "embed"
	"fmt"
	"log"
	"os"
	"reflect"
	"strings"
	"text/template"

	"github.com/syncgate/syncgate/internal/settings"
)

//go:embed page.md.tmpl
var page string

var escapeMarkdown = strings.NewReplacer("|", `\|`, "<", `\<`, "*", `\*`)

type row struct{ Name, Default, Meaning string }

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: settingsdoc FILE")
	}
	if err := write(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func write(path string) error {
	var rows []row
	for field := range reflect.TypeFor[settings.Settings]().Fields() {
		name, meaning := field.Tag.Get("env"), field.Tag.Get("doc")
		switch {
		case meaning == "":
			return fmt.Errorf("the setting %s has no doc tag", field.Name)
		case name == "-":
			// A family of variables has no one name, so its doc begins with their pattern.
			name, _, _ = strings.Cut(meaning, " ")
		case field.Tag.Get("secret") != "":
			name += "[_FILE]"
		}
		rows = append(rows, row{settings.Prefix + name, field.Tag.Get("envDefault"), escapeMarkdown.Replace(meaning)})
	}
	var text bytes.Buffer
	if err := template.Must(template.New("page").Parse(page)).Execute(&text, rows); err != nil {
		return err
	}
	return os.WriteFile(path, text.Bytes(), 0o600)
}

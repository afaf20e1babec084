// Clientsql writes the statements of clients/sql as Go constants, so that the compiler checks each name that the client uses.
package main

import (
	"bytes"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

var commentOrBlank = regexp.MustCompile(`(?m)^[ \t]*(--.*)?\n`)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: clientsql FOLDER OUTPUT.go")
	}
	if err := generate(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func generate(folder, output string) error {
	files, err := filepath.Glob(filepath.Join(folder, "*.sql"))
	if err != nil {
		return err
	}
	out := bytes.NewBufferString("// Code generated from clients/sql by internal/tools/clientsql. DO NOT EDIT.\n\npackage statements\n")
	for _, file := range files {
		content, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		for _, section := range strings.Split("\n"+string(content), "\n-- name: ")[1:] {
			name, body, _ := strings.Cut(section, "\n")
			sql := strings.TrimSuffix(strings.TrimSpace(commentOrBlank.ReplaceAllString(body+"\n", "")), ";")
			sql = strings.Replace(sql, "{{rows}}", "\x00", 1)
			fmt.Fprintf(out, "\nconst %s = %q\n", strings.ToUpper(name[:1])+name[1:], sql)
		}
	}
	return os.WriteFile(output, out.Bytes(), 0o644)
}

// Package sqltemplate renders an engine's statements from .sql files, which are Go text templates.
//
// Templates fill in names and types from PostgreSQL's catalogue, already quoted. A caller's values are always parameters.
package sqltemplate

import (
	"io/fs"
	"path"
	"regexp"
	"strings"
	"text/template"
)

// Set is the templates of one folder. Each is named as its file is, without ".sql", and can include the others.
type Set struct{ templates *template.Template }

var commentLine = regexp.MustCompile(`(?m)^ *--.*\n`)

var functions = template.FuncMap{
	// add turns an index, which counts from 0, into SQL's numbering.
	"add": func(a, b int) int { return a + b },
}

// Load reads the folder "sql" of embedded files. It drops comment lines, which would otherwise be sent with each request.
// It panics on a malformed template, which is a fault in the program.
func Load(files fs.FS) Set {
	root := template.New("").Funcs(functions).Option("missingkey=error")
	names, err := fs.Glob(files, "sql/*.sql")
	must(err)
	for _, name := range names {
		source, err := fs.ReadFile(files, name)
		must(err)
		text := strings.TrimRight(commentLine.ReplaceAllString(string(source), ""), "\n")
		template.Must(root.New(strings.TrimSuffix(path.Base(name), ".sql")).Parse(text))
	}
	return Set{root}
}

// Render returns a statement. Its first line is a comment with its name, which shows in pg_stat_activity and in logs.
// It panics if the template asks for something that data lacks, which is a fault in the program.
func (s Set) Render(name string, data any) string {
	return "-- " + name + "\n" + s.RenderPart(name, data)
}

// RenderPart is Render for a part of a statement, which gets no comment.
func (s Set) RenderPart(name string, data any) string {
	var sql strings.Builder
	must(s.templates.ExecuteTemplate(&sql, name, data))
	return sql.String()
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

package migrations

import (
	"embed"
	"io"
	"io/fs"
	"path"
	"regexp"
	"strconv"
	"strings"
)

//go:embed sql/*.sql
var files embed.FS

var (
	//go:embed bootstrap.sql
	bootstrap string
	//go:embed begin.sql
	begin string
	//go:embed end.sql
	end string
	//go:embed privileges.sql
	privileges string
	//go:embed printed.sql
	printed string
	//go:embed unless_applied.sql
	unlessApplied string
	//go:embed without_control_system.sql
	withoutControlSystem string
)

var oldestProgramLine = regexp.MustCompile(`^-- Oldest program: (\d+)\r?\n`)

func names() []string {
	// The pattern is constant and valid.
	names, _ := fs.Glob(files, "sql/*.sql")
	return names
}

// script returns the SQL that runs a migration.
func script(name string) string {
	// The name came from the same embedded files.
	sql, _ := files.ReadFile(name)
	if name == "sql/007_reconcile.sql" {
		return strings.Replace(withoutControlSystem, "{{migration}}", string(sql), 1)
	}
	return string(sql)
}

// oldestProgram returns the version of the oldest program that can run on all the migrations. Each states its own in its
// first line. One that does not allows no program from before it.
func oldestProgram() (oldest int) {
	for i, name := range names() {
		stated := i + 1
		if line := oldestProgramLine.FindStringSubmatch(script(name)); line != nil {
			stated, _ = strconv.Atoi(line[1]) // It is digits.
		}
		oldest = max(oldest, stated)
	}
	return oldest
}

func endScript() string {
	numbers := strings.NewReplacer("{{version}}", strconv.Itoa(Version()), "{{oldest}}", strconv.Itoa(oldestProgram()))
	return numbers.Replace(end) + "\n" + privileges
}

// Print writes a script that does what Migrate does. It skips the migrations that a database has, so it can be run again.
func Print(w io.Writer, options Options) error {
	var steps []string
	for i, name := range names() {
		step := strings.NewReplacer("{{name}}", path.Base(name), "{{version}}", strconv.Itoa(i+1), "{{migration}}", script(name))
		steps = append(steps, step.Replace(unlessApplied))
	}
	parts := []string{"BEGIN;", begin, strings.NewReplacer("{{steps}}", strings.Join(steps, "\n"), "{{end}}", endScript()).Replace(printed)}
	if options.Bootstrap {
		parts = append(parts, "SET LOCAL lock_timeout = DEFAULT;", bootstrap)
	}
	_, err := io.WriteString(w, strings.Join(append(parts, "COMMIT;\n"), "\n\n"))
	return err
}

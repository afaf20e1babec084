package clients

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/syncgate/syncgate/internal/e2e/testkit"
)

const scenarioDir = "../../../clients/scenarios"

// promisesOfDrivers has the numbers of the files that depend on the SQLite driver: for values, errors and migrations.
// The Expo stand-in differs from Node.js in nothing else, so it plays only those.
var promisesOfDrivers = []string{"1", "6", "8"}

// step is one line of a scenario. clients/scenarios/README.md has the form.
type step struct {
	place, who, verb, argument string
	// rows has the expected result if expectsRows is set, and code the expected error.
	rows        []string
	expectsRows bool
	code        string
}

type scenario struct {
	name  string
	steps []step
}

func TestScenarios(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob(filepath.Join(scenarioDir, "*.scenarios"))
	if err != nil || len(files) == 0 {
		t.Fatalf("found no scenarios: %v", err)
	}
	for _, file := range files {
		number, _, _ := strings.Cut(filepath.Base(file), "-")
		for _, s := range readScenarios(t, file) {
			for _, kind := range clientKinds {
				if kind.name != expoClient.name || slices.Contains(promisesOfDrivers, number) {
					t.Run(kind.name+"/"+s.name, func(t *testing.T) { s.play(t, kind, testkit.NewDatabase) })
				}
			}
			if !slices.ContainsFunc(s.steps, func(s step) bool { return s.verb == "builtin" }) {
				for _, kind := range []clientKind{nodeClient, goClient} {
					t.Run("extension/"+kind.name+"/"+s.name, func(t *testing.T) { s.play(t, kind, testkit.NewExtensionDatabase) })
				}
			}
		}
	}
}

// readScenarios returns a file's scenarios, each with the steps from before the first.
func readScenarios(t *testing.T, file string) (scenarios []scenario) {
	content, err := os.ReadFile(file)
	testkit.Check(t, err)
	var lines []string
	var numbers []int
	for i, line := range strings.Split(string(content), "\n") {
		if strings.HasPrefix(line, " ") {
			lines[len(lines)-1] += line
		} else if line != "" && !strings.HasPrefix(line, "# ") {
			lines, numbers = append(lines, line), append(numbers, i+1)
		}
	}
	var shared []step
	for i, line := range lines {
		name, isHeading := strings.CutPrefix(line, "## ")
		place := fmt.Sprint(filepath.Base(file), ":", numbers[i])
		switch last := len(scenarios) - 1; {
		case isHeading:
			scenarios = append(scenarios, scenario{name, slices.Clone(shared)})
		case last < 0:
			shared = append(shared, parseStep(place, line))
		default:
			scenarios[last].steps = append(scenarios[last].steps, parseStep(place, line))
		}
	}
	return scenarios
}

func parseStep(place, line string) step {
	s := step{place: place}
	line, s.code, _ = strings.Cut(line, " !! ")
	line, rows, expectsRows := strings.Cut(line, " =>")
	for row := range strings.SplitSeq(rows, ";") {
		if row = strings.TrimSpace(row); row != "" {
			s.rows = append(s.rows, row)
		}
	}
	slices.Sort(s.rows)
	s.who, line, _ = strings.Cut(line, " ")
	s.verb, s.argument, _ = strings.Cut(line, " ")
	s.argument, s.expectsRows = strings.TrimSpace(s.argument), expectsRows
	return s
}

// stage is a world in which a scenario plays.
type stage struct {
	*world
	kind    clientKind
	devices map[string]*device
	schemas map[string]json.RawMessage
	// started has the syncs that are under way.
	started map[*device]func() (testkit.Rows, error)
}

func (s scenario) play(t *testing.T, kind clientKind, newDatabase func(testing.TB) *testkit.Database) {
	t.Parallel()
	st := &stage{newWorld(t, newDatabase(t), testkit.Env{}), kind, map[string]*device{}, map[string]json.RawMessage{}, map[*device]func() (testkit.Rows, error){}}
	for _, step := range s.steps {
		var repeats bool
		if repeats = step.verb == "eventually"; repeats {
			step.verb, step.argument, _ = strings.Cut(step.argument, " ")
		}
		err := st.check(step)
		for deadline := time.Now().Add(patience); err != nil && repeats && time.Now().Before(deadline); err = st.check(step) {
			time.Sleep(20 * time.Millisecond)
		}
		if err != nil {
			t.Fatalf("%s: %s %s: %v", step.place, step.who, step.verb, err)
		}
	}
}

// check takes a step, and compares its outcome with the expected one.
func (st *stage) check(s step) error {
	take := st.serverStep
	if s.who != "server" {
		take = st.deviceStep
	}
	rows, err := take(s)
	if s.code != "" {
		code, text, _ := strings.Cut(s.code, " ")
		if failure, ok := errors.AsType[*clientError](err); !ok || failure.Code != code || !strings.Contains(failure.Message, text) {
			return fmt.Errorf("want the error %s, and got: %w", s.code, err)
		}
		return nil
	}
	if err == nil && s.expectsRows && !slices.Equal(rows.Lines(), s.rows) {
		return fmt.Errorf("\n got %.300q\nwant %q", rows.Lines(), s.rows)
	}
	return err
}

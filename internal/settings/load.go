package settings

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"reflect"
	"regexp"
	"strings"

	"github.com/caarlos0/env/v11"

	"github.com/syncgate/syncgate/internal/input"
)

var appSettingName = regexp.MustCompile(`^[a-z_][a-z0-9_]*(\.[a-z_][a-z0-9_]*)*$`)

// Environ returns the process's environment in the form that Load takes.
func Environ() map[string]string { return env.ToMap(os.Environ()) }

// Load reads the settings from environ alone. It requires none of them, because each command needs others.
func Load(environ map[string]string) (Settings, error) {
	// Never nil: the library would fall back to the process's environment.
	values := map[string]string{}
	maps.Copy(values, environ)
	if err := readSecretFiles(values); err != nil {
		return Settings{}, err
	}
	if err := tidy(values); err != nil {
		return Settings{}, err
	}
	s, err := env.ParseAsWithOptions[Settings](env.Options{Environment: values, Prefix: Prefix})
	if err != nil {
		return Settings{}, nameTheVariable(err)
	}
	if s.DatabaseURL == "" && s.DatabasesFile == "" {
		s.DatabaseURL = values["DATABASE_URL"]
	}
	s.PublicURL = strings.TrimRight(s.PublicURL, "/")
	if s.AppSettings, err = appSettings(values); err != nil {
		return Settings{}, err
	}
	return s, s.validate()
}

func readSecretFiles(values map[string]string) error {
	for field := range reflect.TypeFor[Settings]().Fields() {
		name := Prefix + field.Tag.Get("env")
		path := values[name+"_FILE"]
		if field.Tag.Get("secret") == "" || path == "" {
			continue
		}
		if values[name] != "" {
			return fmt.Errorf("set %s or %[1]s_FILE, not both", name)
		}
		content, err := input.ReadText(path, input.MaxSecretBytes)
		if err != nil {
			return fmt.Errorf("%s_FILE: %w", name, err)
		}
		if Unwrap(content) == "" {
			return fmt.Errorf("%s_FILE: %s is empty", name, path)
		}
		values[name] = content
	}
	return nil
}

// nameTheVariable replaces the Go field in the library's message with the name that the operator typed.
func nameTheVariable(err error) error {
	if parse, ok := errors.AsType[env.ParseError](err); ok {
		if field, found := reflect.TypeFor[Settings]().FieldByName(parse.Name); found {
			example := field.Tag.Get("envDefault")
			if example == "0s" {
				example = "10s"
			}
			return fmt.Errorf("%s%s needs a value like %s: %w", Prefix, field.Tag.Get("env"), example, parse.Err)
		}
	}
	return err
}

// tidy undoes what saving and pasting do to each value.
func tidy(values map[string]string) error {
	for field := range reflect.TypeFor[Settings]().Fields() {
		name := Prefix + field.Tag.Get("env")
		given := values[name]
		if field.Type.Kind() != reflect.Slice {
			values[name] = Unwrap(given)
			continue
		}
		values[name] = strings.Join(splitList(given), ",")
		// An empty list turns a check off or brings the default back, which nobody means by writing something.
		if values[name] == "" && Unwrap(given) != "" {
			return fmt.Errorf("%s lists nothing; name an item or unset it", name)
		}
	}
	return nil
}

func appSettings(values map[string]string) (map[string]string, error) {
	found := map[string]string{}
	for variable, value := range values {
		name, isAppSetting := strings.CutPrefix(variable, Prefix+"APP_SETTINGS_")
		if !isAppSetting {
			continue
		}
		name = strings.ToLower(name)
		if _, repeated := found[name]; repeated || !appSettingName.MatchString(name) {
			return nil, fmt.Errorf("%s needs a name of its own, of letters, digits and underscores, that starts with no digit", variable)
		}
		found[name] = value
	}
	return found, nil
}

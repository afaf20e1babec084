// Package databases lets one gateway serve many databases: it reads the file that names them, and opens each while it is in use.
package databases

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/syncgate/syncgate/internal/input"
	"github.com/syncgate/syncgate/internal/settings"
)

const (
	maxFileBytes = 16 << 20
	example      = `{"acme": {"url": "postgres://user:password@host/acme"}}`
)

var nameForm = regexp.MustCompile(`^[A-Za-z0-9_.@-]{1,64}$`)

// Logins has the URLs of one database. Only URL is always set.
type Logins struct{ URL, ServiceURL, OwnerURL string }

// List has the databases by name.
type List map[string]Logins

// ReadFile reads the file of databases. Its errors quote no URL, since those hold passwords.
func ReadFile(path string) (List, error) {
	text, err := input.ReadText(path, maxFileBytes)
	if err != nil {
		return nil, fmt.Errorf("%sDATABASES_FILE: %w", settings.Prefix, err)
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	list, err := decodeList(decoder)
	if _, isSyntax := errors.AsType[*json.SyntaxError](err); isSyntax || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("this is not whole JSON (%w); write it as %s, with no comments and no comma before a }", err, example)
	}
	if err != nil {
		line := 1 + strings.Count(text[:decoder.InputOffset()], "\n")
		return nil, fmt.Errorf("%sDATABASES_FILE: %s, line %d: %w", settings.Prefix, path, line, err)
	}
	return list, nil
}

func decodeList(decoder *json.Decoder) (List, error) {
	list := List{}
	err := eachMember(decoder, "the file", func(name string) (err error) {
		if !nameForm.MatchString(name) {
			return errors.New("a database's name has 1 to 64 letters, digits and _.@-")
		}
		list[name], err = decodeLogins(decoder, name)
		return err
	})
	if err != nil {
		return nil, err
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, errors.New("there is more after the last }; put all the databases in one object")
	}
	return list, nil
}

func decodeLogins(decoder *json.Decoder, name string) (logins Logins, err error) {
	urls := map[string]*string{"url": &logins.URL, "service_url": &logins.ServiceURL, "owner_url": &logins.OwnerURL}
	err = eachMember(decoder, name, func(member string) error {
		if urls[member] == nil {
			if !nameForm.MatchString(member) {
				member = "…" // It may be a URL.
			}
			return fmt.Errorf("%s has the unknown member %q; use url, service_url and owner_url", name, member)
		}
		value, err := decoder.Token()
		url, isText := value.(string)
		if err == nil && !isText && value != nil {
			return fmt.Errorf("the %s of %s must be a string", member, name)
		}
		*urls[member] = settings.Unwrap(url)
		return err
	})
	if err == nil && logins.URL == "" {
		err = fmt.Errorf("%s has no url", name)
	}
	return logins, err
}

// eachMember reads an object, and calls readValue after each name. Unlike json.Unmarshal it refuses a name that comes twice,
// where taking the last could send one customer to another's database.
func eachMember(decoder *json.Decoder, what string, readValue func(name string) error) error {
	if start, err := decoder.Token(); err != nil {
		return err
	} else if start != json.Delim('{') {
		return fmt.Errorf("%s must be an object, as in %s", what, example)
	}
	for seen := map[string]bool{}; decoder.More(); {
		token, err := decoder.Token()
		if err != nil {
			return err
		}
		name, _ := token.(string) // The decoder gives nothing else here.
		if seen[name] {
			return fmt.Errorf("%s has %q twice; remove one", what, name)
		}
		seen[name] = true
		if err := readValue(name); err != nil {
			return err
		}
	}
	_, err := decoder.Token()
	return err
}

// Find returns the logins of the database that a token or a key names. The error is for the operator.
func (l List) Find(name string) (Logins, error) {
	logins, isListed := l[name]
	switch {
	case name == "":
		return Logins{}, fmt.Errorf("the caller names no database: a token needs the claim in %sDATABASE_CLAIM, "+
			"and a service key the form database/name:tier:secret", settings.Prefix)
	case !isListed:
		return Logins{}, fmt.Errorf("%sDATABASES_FILE has no database %.100q", settings.Prefix, name)
	}
	return logins, nil
}

// FindFor is Find for one of the listeners. The service listener also needs a login of its own.
func (l List) FindFor(name string, isService bool) (Logins, error) {
	logins, err := l.Find(name)
	if err == nil && isService && logins.ServiceURL == "" {
		return Logins{}, fmt.Errorf("the database %s has no service_url in %sDATABASES_FILE", name, settings.Prefix)
	}
	return logins, err
}

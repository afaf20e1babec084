// Package input reads the files and pipes that a user names, any of which may never end.
package input

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	marked "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// MaxSecretBytes limits a file of secrets, keys or certificates.
const MaxSecretBytes = 1 << 20

// patience is how long ReadText waits for a pipe, as from a shell's <(command), to end.
const patience = 10 * time.Second

// ReadAll reads up to the end, and fails if there are more than limit bytes or ctx ends. name is for the error.
func ReadAll(ctx context.Context, name string, source io.Reader, limit int64) ([]byte, error) {
	return unlessStopped(ctx, name, func() ([]byte, error) { return readUpTo(name, source, limit) })
}

// ReadFile is ReadAll for a file.
func ReadFile(ctx context.Context, path string, limit int64) ([]byte, error) {
	return unlessStopped(ctx, path, func() ([]byte, error) {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		return readUpTo(path, file, limit)
	})
}

func readUpTo(name string, source io.Reader, limit int64) ([]byte, error) {
	content, err := io.ReadAll(io.LimitReader(source, limit+1))
	if err == nil && int64(len(content)) > limit {
		return nil, fmt.Errorf("%s has over %d bytes, which is the limit", name, limit)
	}
	return content, err
}

// unlessStopped leaves read running when ctx ends, since a wait for a terminal or a pipe cannot be interrupted.
func unlessStopped(ctx context.Context, name string, read func() ([]byte, error)) ([]byte, error) {
	var content []byte
	done := make(chan error, 1)
	go func() {
		var err error
		content, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return content, err
	case <-ctx.Done():
		return nil, fmt.Errorf("%s has not ended: %w", name, context.Cause(ctx))
	}
}

// ReadText reads a file that a person saved, as DecodeText does.
func ReadText(path string, limit int64) (string, error) {
	ctx, cancel := context.WithTimeoutCause(context.Background(), patience, fmt.Errorf("the limit is %s; name a plain file", patience))
	defer cancel()
	content, err := ReadFile(ctx, path, limit)
	if err != nil {
		return "", err
	}
	text, err := DecodeText(content)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// DecodeText reads UTF-8, or the UTF-16 that a byte-order mark announces. It refuses to guess any other encoding.
func DecodeText(content []byte) (string, error) {
	text, _, err := transform.String(marked.BOMOverride(encoding.Nop.NewDecoder()), string(content))
	if err != nil || !utf8.ValidString(text) || strings.ContainsRune(text, 0) {
		return "", errors.New("this is not UTF-8 text; save it as UTF-8")
	}
	return text, nil
}

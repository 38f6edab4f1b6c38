package system

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dnsrelay/dnsrelay/internal/state/safefile"
)

// MaxFileSize bounds the settings files that [Env.ReadFile] reads.
const MaxFileSize = 1 << 20

const openDirMode = 0o755

// Exists reports whether there is anything at path, a dangling link included.
func (e Env) Exists(path string) bool {
	_, err := os.Lstat(e.Path(path))
	return err == nil
}

// ReadFile returns the content of a regular file of at most [MaxFileSize] bytes.
func (e Env) ReadFile(path string) ([]byte, error) { return e.readFile(path, MaxFileSize) }

func (e Env) readFile(path string, limit int) ([]byte, error) {
	file, err := safefile.Open(e.Path(path))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	if len(content) > limit {
		return nil, fmt.Errorf("%s is larger than %d bytes", path, limit)
	}
	return content, err
}

// WriteFile replaces what is at path, a link too, whole or not at all. The file
// has its mode from the moment that it appears. Missing directories are made.
func (e Env) WriteFile(path string, content []byte, mode fs.FileMode) error {
	return e.replace(path, func(name string) error {
		return safefile.Write(name, mode, func(w io.Writer) error {
			_, err := w.Write(content)
			return err
		})
	})
}

// Symlink replaces what is at path with a link to target, in one step.
func (e Env) Symlink(target, path string) error {
	return e.replace(path, func(name string) error { return safefile.Symlink(target, name) })
}

// Remove removes a file or an empty directory, if it is there.
func (e Env) Remove(path string) error {
	if !e.Exists(path) { // a read-only file system would give an error even for a missing file
		return nil
	}
	return os.Remove(e.Path(path))
}

func (e Env) replace(path string, put func(name string) error) error {
	name := e.Path(path)
	if err := makeDirs(filepath.Dir(name), openDirMode); err != nil {
		return err
	}
	safefile.RemoveLeftovers(filepath.Dir(name))
	if err := put(name); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	return nil
}

// MakeDirs makes a missing directory with mode, whatever the umask. Missing parents are
// made world-readable, as daemons read their settings without privileges.
func (e Env) MakeDirs(dir string, mode fs.FileMode) error { return makeDirs(e.Path(dir), mode) }

func makeDirs(dir string, mode fs.FileMode) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := makeDirs(filepath.Dir(dir), openDirMode); err != nil {
		return err
	}
	if err := os.Mkdir(dir, mode); err != nil {
		return err
	}
	return os.Chmod(dir, mode)
}

// Package state keeps what outlives a restart in one directory. Its files are
// readable by their owner only, and are replaced whole or not at all.
package state

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/dnsrelay/dnsrelay/internal/state/safefile"
)

const (
	dirMode  = 0o700
	fileMode = 0o600

	bufferSize = 64 << 10
)

// A Dir is a state directory. It is safe for concurrent use.
type Dir struct{ path string }

// Open creates the directory if it is missing, proves that it takes files, and
// removes those that a crash left half written. An existing directory keeps its mode.
func Open(dir string) (*Dir, error) {
	d := &Dir{path: dir}
	if err := d.prepare(); err != nil {
		return nil, unusable(dir, err)
	}
	safefile.RemoveLeftovers(dir)
	return d, nil
}

// Peek returns the directory as it is, while a relay may be using it. Unlike
// [Open] it creates and removes nothing.
func Peek(dir string) *Dir { return &Dir{path: dir} }

func (d *Dir) prepare() error {
	if _, err := nearestDir(d.path); err != nil {
		return err
	}
	if err := os.MkdirAll(d.path, dirMode); err != nil {
		return err
	}
	if err := safefile.Probe(d.path); err != nil {
		return fmt.Errorf("no file can be created in it: %w", err)
	}
	return nil
}

// Path returns where the file called name is kept.
func (d *Dir) Path(name string) string { return filepath.Join(d.path, name) }

// Read gives the content of a file to read. If there is no such file, the
// error matches [fs.ErrNotExist].
func (d *Dir) Read(name string, read func(io.Reader) error) error {
	if err := checkName(name); err != nil {
		return err
	}
	file, err := safefile.Open(d.Path(name))
	if err != nil {
		return err
	}
	defer file.Close()
	return read(bufio.NewReaderSize(file, bufferSize))
}

// Replace makes what write produces the content of a file. After an error or a
// crash, the file is as it was.
func (d *Dir) Replace(name string, write func(io.Writer) error) error {
	if err := checkName(name); err != nil {
		return err
	}
	// Someone may have removed the directory to clear it.
	if err := os.MkdirAll(d.path, dirMode); err != nil {
		return err
	}
	return safefile.Write(d.Path(name), fileMode, write)
}

func checkName(name string) error {
	if name == "." || !filepath.IsLocal(name) || filepath.Base(name) != name {
		return fmt.Errorf("%q is not a plain file name", name)
	}
	return nil
}

// Check reports what would make [Open] fail, as far as that can be known without writing.
func Check(dir string) error {
	existing, err := nearestDir(dir)
	if err == nil {
		err = mayWrite(existing)
	}
	if err != nil {
		return unusable(dir, err)
	}
	return nil
}

func unusable(dir string, err error) error {
	return fmt.Errorf("cannot use %q as --state-dir: %w", dir, err)
}

// nearestDir returns dir if it exists, and otherwise the ancestor in which it would be created.
func nearestDir(dir string) (string, error) {
	if dir == "" {
		return "", errors.New("the path is empty")
	}
	for path := filepath.Clean(dir); ; path = filepath.Dir(path) {
		info, err := os.Stat(path)
		switch {
		case err == nil && info.IsDir():
			return path, nil
		case err == nil:
			return "", fmt.Errorf("%q is not a directory", path)
		case !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR), path == filepath.Dir(path):
			return "", err
		}
		if _, err := os.Lstat(path); err == nil {
			return "", fmt.Errorf("%q is a link that leads nowhere", path)
		}
	}
}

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
)

const (
	dirMode  = 0o700
	fileMode = 0o600

	// temporaryPattern is distinctive, because the directory may hold others' files too.
	temporaryPattern = ".dnsrelay-*.tmp"
	bufferSize       = 64 << 10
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
	d.removeLeftovers()
	return d, nil
}

// Peek returns the directory for reading beside a relay that uses it. It touches nothing.
func Peek(dir string) *Dir { return &Dir{path: dir} }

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

func (d *Dir) prepare() error {
	if _, err := nearestDir(d.path); err != nil {
		return err
	}
	if err := os.MkdirAll(d.path, dirMode); err != nil {
		return err
	}
	probe, err := os.CreateTemp(d.path, temporaryPattern)
	if err != nil {
		return fmt.Errorf("no file can be created in it: %w", withoutPath(err))
	}
	discard(probe)
	return nil
}

func (d *Dir) removeLeftovers() {
	entries, _ := os.ReadDir(d.path) // a leftover costs only space
	for _, entry := range entries {
		if ours, _ := filepath.Match(temporaryPattern, entry.Name()); ours {
			_ = os.Remove(d.Path(entry.Name()))
		}
	}
}

// Path returns where the file called name is kept.
func (d *Dir) Path(name string) string { return filepath.Join(d.path, name) }

// Read gives the content of a file to read. If there is no such file, the
// error matches [fs.ErrNotExist].
func (d *Dir) Read(name string, read func(io.Reader) error) error {
	if err := checkName(name); err != nil {
		return err
	}
	// Without O_NONBLOCK, opening a named pipe would wait for a writer.
	file, err := os.OpenFile(d.Path(name), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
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
	temporary, err := os.CreateTemp(d.path, temporaryPattern)
	if err != nil {
		return withoutPath(err)
	}
	if err = fill(temporary, write); err == nil {
		err = os.Rename(temporary.Name(), d.Path(name))
	}
	if err != nil {
		discard(temporary)
		return withoutPath(err)
	}
	d.sync()
	return nil
}

// fill writes file through to the disk, and closes it.
func fill(file *os.File, write func(io.Writer) error) error {
	// This only gives back what the umask took, so a file system without modes may refuse.
	_ = file.Chmod(fileMode)
	buffered := bufio.NewWriterSize(file, bufferSize)
	if err := write(buffered); err != nil {
		return err
	}
	if err := buffered.Flush(); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	return file.Close()
}

// sync makes a rename outlast a power cut. Where a system cannot do that, the
// cut brings back the old file, which is whole too.
func (d *Dir) sync() {
	if dir, err := os.Open(d.path); err == nil {
		_ = dir.Sync()
		dir.Close()
	}
}

func discard(temporary *os.File) {
	temporary.Close()
	_ = os.Remove(temporary.Name())
}

func checkName(name string) error {
	if name == "." || !filepath.IsLocal(name) || filepath.Base(name) != name {
		return fmt.Errorf("%q is not a plain file name", name)
	}
	return nil
}

// withoutPath drops the name of a temporary file, which tells the user nothing.
func withoutPath(err error) error {
	var temporary string
	var cause error
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		temporary, cause = e.Path, e.Err
	} else if e, ok := errors.AsType[*os.LinkError](err); ok {
		temporary, cause = e.Old, e.Err
	}
	if ours, _ := filepath.Match(temporaryPattern, filepath.Base(temporary)); ours {
		return cause
	}
	return err
}

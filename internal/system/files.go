package system

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// MaxFileSize bounds the settings files that [Env.ReadFile] reads.
const MaxFileSize = 1 << 20

// Exists reports whether there is anything at path, a dangling link included.
func (e Env) Exists(path string) bool {
	_, err := os.Lstat(e.Path(path))
	return err == nil
}

// ReadFile returns the content of a regular file of at most [MaxFileSize] bytes.
func (e Env) ReadFile(path string) ([]byte, error) {
	// Without O_NONBLOCK, opening a named pipe would wait for a writer.
	file, err := os.OpenFile(e.Path(path), os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return nil, errors.Join(err, fmt.Errorf("%s is not a regular file", path))
	}
	content, err := io.ReadAll(io.LimitReader(file, MaxFileSize+1))
	if len(content) > MaxFileSize {
		return nil, fmt.Errorf("%s is larger than %d bytes", path, MaxFileSize)
	}
	return content, err
}

// WriteFile replaces what is at path, a link too, whole or not at all. The file
// has its mode from the moment that it appears. Missing directories are made.
func (e Env) WriteFile(path string, content []byte, mode fs.FileMode) error {
	return e.replace(path, func(temporary string) error {
		file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		_ = file.Chmod(mode) // only gives back what the umask took
		_, err = file.Write(content)
		return errors.Join(err, file.Sync(), file.Close())
	})
}

// Symlink replaces what is at path with a link to target, in one step.
func (e Env) Symlink(target, path string) error {
	return e.replace(path, func(temporary string) error { return os.Symlink(target, temporary) })
}

// Remove removes a file or an empty directory, if it is there.
func (e Env) Remove(path string) error {
	if !e.Exists(path) { // a read-only file system would refuse even so
		return nil
	}
	return os.Remove(e.Path(path))
}

func (e Env) replace(path string, create func(temporary string) error) error {
	dir, name := filepath.Split(e.Path(path))
	if err := makeDirs(filepath.Clean(dir)); err != nil {
		return err
	}
	// The name is fixed, so that the next attempt clears what a crash left.
	temporary := filepath.Join(dir, "."+name+".dnsrelay-tmp")
	_ = os.Remove(temporary)
	err := create(temporary)
	if err == nil {
		err = os.Rename(temporary, e.Path(path))
	}
	if err != nil {
		_ = os.Remove(temporary)
		return fmt.Errorf("cannot write %s: %w", path, err)
	}
	if parent, err := os.Open(dir); err == nil { // makes the rename outlast a power cut, where it can
		_ = parent.Sync()
		parent.Close()
	}
	return nil
}

// makeDirs is os.MkdirAll regardless of the umask, as daemons read their settings unprivileged.
func makeDirs(dir string) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) || dir == filepath.Dir(dir) {
		return err
	}
	if err := makeDirs(filepath.Dir(dir)); err != nil {
		return err
	}
	const mode = 0o755
	if err := os.Mkdir(dir, mode); err != nil {
		return err
	}
	return os.Chmod(dir, mode)
}

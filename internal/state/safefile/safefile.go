// Package safefile replaces files atomically, and opens them without blocking on a named
// pipe or a device.
package safefile

import (
	"bufio"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

const (
	// temporaryPattern is distinctive, because a directory may hold others' files too.
	temporaryPattern = ".dnsrelay-*.tmp"
	bufferSize       = 64 << 10
)

var errNotRegular = errors.New("not a regular file")

// Open opens a regular file for reading, and refuses anything else.
func Open(path string) (*os.File, error) {
	// Without O_NONBLOCK, opening a named pipe would wait for a writer.
	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = &fs.PathError{Op: "open", Path: path, Err: errNotRegular}
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// Write replaces what is at path, a link too, with what write produces. The file
// has its mode from the moment that it appears. After an error or a crash, path is as it was.
func Write(path string, mode fs.FileMode, write func(io.Writer) error) error {
	return replace(path, func(temporary string) error {
		file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
		if err != nil {
			return err
		}
		defer file.Close()
		// Restore the bits that the umask removed. A file system without modes may refuse.
		_ = file.Chmod(mode)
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
	})
}

// Symlink replaces what is at path with a link to target, in one step.
func Symlink(target, path string) error {
	return replace(path, func(temporary string) error { return os.Symlink(target, temporary) })
}

// Probe proves that a file can be created in dir, and leaves none.
func Probe(dir string) error {
	file, err := os.CreateTemp(dir, temporaryPattern)
	if err != nil {
		return withoutTemporary(err)
	}
	file.Close()
	_ = os.Remove(file.Name())
	return nil
}

// RemoveLeftovers removes the files that a crash left half written in dir.
// A replacement that is under way there fails.
func RemoveLeftovers(dir string) {
	entries, _ := os.ReadDir(dir) // a leftover costs only space
	for _, entry := range entries {
		if isTemporary(entry.Name()) {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}

func replace(path string, create func(temporary string) error) error {
	dir := filepath.Dir(path)
	temporary := filepath.Join(dir, strings.Replace(temporaryPattern, "*", rand.Text(), 1))
	err := create(temporary)
	if err == nil {
		err = os.Rename(temporary, path)
	}
	if err != nil {
		_ = os.Remove(temporary)
		return withoutTemporary(err)
	}
	// Syncing the directory makes the rename survive a power cut. Where that fails, a cut
	// brings back the old file, which is complete too.
	if parent, err := os.Open(dir); err == nil {
		_ = parent.Sync()
		parent.Close()
	}
	return nil
}

func isTemporary(path string) bool {
	ours, _ := filepath.Match(temporaryPattern, filepath.Base(path)) // the pattern is valid
	return ours
}

// withoutTemporary drops the name of a temporary file, which tells the user nothing.
func withoutTemporary(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok && isTemporary(e.Path) {
		return e.Err
	}
	if e, ok := errors.AsType[*os.LinkError](err); ok && (isTemporary(e.Old) || isTemporary(e.New)) {
		return e.Err
	}
	return err
}

package logging

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"gopkg.in/natefinch/lumberjack.v2"
)

const (
	rotateMiB    = 10
	rotatedFiles = 3

	// Without O_NONBLOCK, opening a named pipe would wait for a reader.
	appendFlags = os.O_WRONLY | os.O_APPEND | syscall.O_NONBLOCK
)

// openFile opens the file itself first, because lumberjack waits for the first
// line to do so, and renames whatever it cannot append to.
func openFile(path string) (io.WriteCloser, error) {
	file, err := os.OpenFile(path, appendFlags|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fileError(err)
	}
	info, statErr := file.Stat()
	target, linkErr := filepath.EvalSymlinks(path)
	if statErr == nil && linkErr == nil && info.Mode().IsRegular() {
		file.Close()
		return &lumberjack.Logger{Filename: target, MaxSize: rotateMiB, MaxBackups: rotatedFiles}, nil
	}
	return file, nil // a device or a pipe, which must not be rotated
}

// CheckFile reports what would keep path from being the log file, as far as
// that can be known without creating it.
func CheckFile(path string) error {
	file, err := os.OpenFile(path, appendFlags, 0)
	if err == nil {
		return file.Close()
	}
	if errors.Is(err, fs.ErrNotExist) {
		if _, err = os.Stat(filepath.Dir(path)); err == nil {
			return nil
		}
	}
	return fileError(err)
}

func fileError(err error) error { return fmt.Errorf("cannot write the log file: %w", err) }

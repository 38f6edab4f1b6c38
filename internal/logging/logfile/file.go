// Package logfile writes log lines to a destination that may be slow, full or stuck. It
// provides rotated files, and a queue whose writes never block.
package logfile

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"time"

	"gopkg.in/natefinch/lumberjack.v2"
)

const (
	// RotateMiB is the size at which a file is rotated.
	RotateMiB    = 10
	rotatedFiles = 3

	// Without O_NONBLOCK, opening a named pipe would wait for a reader.
	appendFlags = os.O_WRONLY | os.O_APPEND | syscall.O_NONBLOCK
	ownerOnly   = 0o600
)

// Open opens path for appending. Only a regular file is rotated.
func Open(path string) (io.WriteCloser, error) {
	// Open the file here first, to report errors now: lumberjack opens it only for the
	// first line, and renames a file that it cannot append to.
	file, err := os.OpenFile(path, appendFlags|os.O_CREATE, ownerOnly)
	if isPipeWithoutReader(path, err) {
		return &lazyPipe{path: path}, nil
	} else if err != nil {
		return nil, err
	}
	info, statErr := file.Stat()
	target, linkErr := filepath.EvalSymlinks(path)
	if statErr == nil && linkErr == nil && info.Mode().IsRegular() {
		file.Close()
		return &rotatingFile{Logger: &lumberjack.Logger{Filename: target, MaxSize: RotateMiB, MaxBackups: rotatedFiles}}, nil
	}
	return file, nil
}

// Check reports what would keep Open from working, as far as that can be known
// without creating the file.
func Check(path string) error {
	if isPipe(path) {
		return nil // to open and close it would end its reader's input
	}
	file, err := os.OpenFile(path, appendFlags, 0)
	if err == nil {
		return file.Close()
	}
	if errors.Is(err, fs.ErrNotExist) {
		_, err = os.Stat(filepath.Dir(path))
	}
	return err
}

// A rotatingFile adds two things to lumberjack. It creates the file again if someone moves
// or removes it, and it removes a partial line that a full disk left behind.
type rotatingFile struct {
	*lumberjack.Logger
	written fs.FileInfo // the file of the last write
}

func (r *rotatingFile) Write(lines []byte) (int, error) {
	if now, err := os.Stat(r.Filename); err != nil || !os.SameFile(now, r.written) {
		r.Close()
	}
	n, err := r.Logger.Write(lines)
	r.written, _ = os.Stat(r.Filename)
	if err == nil {
		return n, nil
	}
	r.Close() // reopen for the next write, since whoever frees space may remove or truncate the file
	if whole := bytes.LastIndexByte(lines[:n], '\n') + 1; whole < n {
		if info, statErr := os.Stat(r.Filename); statErr == nil && os.Truncate(r.Filename, info.Size()-int64(n-whole)) == nil {
			n = whole
		}
	}
	return n, err
}

func isPipe(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().Type() == fs.ModeNamedPipe
}

func isPipeWithoutReader(path string, err error) bool {
	return errors.Is(err, syscall.ENXIO) && isPipe(path)
}

// A lazyPipe is a named pipe that had no reader at the start. Each write tries to open it,
// and fails until there is one.
type lazyPipe struct {
	path string
	file *os.File
}

func (p *lazyPipe) Write(lines []byte) (n int, err error) {
	if p.file == nil {
		if p.file, err = os.OpenFile(p.path, appendFlags, 0); err != nil {
			return 0, err
		}
	}
	return p.file.Write(lines)
}

func (p *lazyPipe) Close() error {
	if p.file == nil {
		return nil
	}
	return p.file.Close()
}

// rotatedStamp is what lumberjack puts before the extension of a rotated file.
const rotatedStamp = "-2006-01-02T15-04-05.000"

// MakePrivate restricts the file or named pipe at path, and its rotated copies, to their
// owner. Later copies inherit the mode. Devices are shared, so they stay as they are.
func MakePrivate(path string) error {
	if runtime.GOOS == "windows" {
		return nil // access is inherited from the directory
	}
	err := restrict(path)
	target, linkErr := filepath.EvalSymlinks(path)
	if linkErr != nil {
		return err // such as /dev/stdout, when that is a pipe
	}
	dir, ext := filepath.Dir(target), filepath.Ext(target)
	stem := strings.TrimSuffix(filepath.Base(target), ext)
	entries, _ := os.ReadDir(dir) // a directory need not be readable to hold a log
	for _, entry := range entries {
		stamp, ours := strings.CutPrefix(strings.TrimSuffix(entry.Name(), ext), stem)
		if _, stampErr := time.Parse(rotatedStamp, stamp); ours && stampErr == nil && entry.Type().IsRegular() {
			err = errors.Join(err, restrict(filepath.Join(dir, entry.Name())))
		}
	}
	return err
}

func restrict(path string) error {
	info, err := os.Stat(path)
	if err != nil || info.Mode().Type()&^fs.ModeNamedPipe != 0 || info.Mode().Perm()&^ownerOnly == 0 {
		return err
	}
	return os.Chmod(path, ownerOnly)
}

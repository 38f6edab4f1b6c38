package logfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"
)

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

package history

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	fileName = "history.db"
	// rollbackSuffix ends the name of SQLite's rollback journal, which is empty between batches.
	rollbackSuffix = "-journal"
)

func pathIn(dir string) string { return filepath.Join(dir, fileName) }

// makePrivate creates a file before SQLite does, which would let everyone read it.
func makePrivate(path string) error {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err := file.Stat(); err == nil && info.Mode().Perm() != 0o600 {
		_ = file.Chmod(0o600) // some file systems have no modes
	}
	return nil
}

func sizeOfFiles(dir string) (size int64) {
	for _, suffix := range []string{"", rollbackSuffix} {
		if info, err := os.Stat(pathIn(dir) + suffix); err == nil {
			size += info.Size()
		}
	}
	return size
}

// setAside renames the database, and returns its new path.
func setAside(dir string) (string, error) {
	path := pathIn(dir)
	aside := path + ".damaged-" + time.Now().UTC().Format("20060102-150405.000")
	if info, err := os.Stat(path + rollbackSuffix); err == nil && info.Size() > 0 {
		if err := os.Rename(path+rollbackSuffix, aside+rollbackSuffix); err != nil {
			return "", err
		}
	}
	return aside, os.Rename(path, aside)
}

// removeFiles removes the database, SQLite's files beside it, and those that were set aside.
func removeFiles(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if name := entry.Name(); name == fileName || strings.HasPrefix(name, fileName+"-") || strings.HasPrefix(name, fileName+".damaged-") {
			if failure := os.Remove(filepath.Join(dir, name)); !errors.Is(failure, fs.ErrNotExist) {
				err = errors.Join(err, failure)
			}
		}
	}
	return err
}

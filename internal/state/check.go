package state

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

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

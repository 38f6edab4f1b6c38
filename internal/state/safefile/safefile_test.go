package safefile

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestFailureLeavesTheOldFileAndNoOther(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	broken := errors.New("broken")
	err := Write(path, 0o600, func(w io.Writer) error {
		_, err := w.Write(make([]byte, 2*bufferSize))
		return errors.Join(err, broken)
	})
	content, _ := os.ReadFile(path)
	entries, _ := os.ReadDir(dir)
	if !errors.Is(err, broken) || string(content) != "old" || len(entries) != 1 {
		t.Errorf("error %v, content %.10q, files %v", err, content, entries)
	}
}

func TestErrorsKeepTheCauseAndNameNoTemporaryFile(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing")
	for _, err := range []error{Probe(missing), Write(filepath.Join(missing, "file"), 0o600, nil)} {
		if !errors.Is(err, fs.ErrNotExist) || strings.Contains(err.Error(), ".tmp") {
			t.Errorf("error: %v", err)
		}
	}
}

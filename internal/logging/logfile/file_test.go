package logfile

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
)

func TestAMovedFileIsBegunAnew(t *testing.T) {
	path := filepath.Join(t.TempDir(), "log")
	file, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	fmt.Fprintln(file, "before")
	if err := os.Rename(path, path+".1"); err != nil {
		t.Skip("this system cannot move an open file:", err)
	}
	fmt.Fprintln(file, "after")
	if text, err := os.ReadFile(path); string(text) != "after\n" {
		t.Errorf("got %q, %v", text, err)
	}
}

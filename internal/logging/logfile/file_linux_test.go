package logfile

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

// A limit on the size of files cuts a write short, as a full disk does.
func TestAFullFileHoldsOnlyWholeLines(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	path := filepath.Join(t.TempDir(), "log")
	file, err := Open(path)
	must(err)
	defer file.Close()

	var limit syscall.Rlimit
	must(syscall.Getrlimit(syscall.RLIMIT_FSIZE, &limit))
	must(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 6, Max: limit.Max}))
	n, fullErr := file.Write([]byte("one\ntwo\n"))
	must(syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit))

	_, err = file.Write([]byte("three\n"))
	must(err)
	if text, _ := os.ReadFile(path); n != 4 || fullErr == nil || string(text) != "one\nthree\n" {
		t.Errorf("wrote %d bytes with error %v; the file holds %q", n, fullErr, text)
	}
}

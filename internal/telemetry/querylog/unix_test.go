//go:build unix

package querylog

import (
	"bufio"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/logging/logfile"
)

func TestEveryFileIsPrivateAlsoAfterRotation(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "q.jsonl")
	for _, name := range []string{"q.jsonl", "q-2000-01-01T00-00-00.000.jsonl", "q-other.jsonl"} {
		must(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
		must(t, os.Chmod(filepath.Join(dir, name), 0o644))
	}
	must(t, os.Truncate(path, logfile.RotateMiB<<20))
	l, _ := open(t, path, nil)
	l.Observe(event)
	dnstest.Eventually(t, "the line is in a new file", func() bool {
		text, _ := os.ReadFile(path)
		return string(text) == golden(t)
	})
	files, _ := os.ReadDir(dir)
	if len(files) != 4 {
		t.Errorf("got %v", files)
	}
	for _, file := range files {
		info, err := file.Info()
		must(t, err)
		if private := info.Mode() == 0o600; private == (file.Name() == "q-other.jsonl") {
			t.Errorf("%s has mode %v", file.Name(), info.Mode())
		}
	}
}

func TestANamedPipeMayGetItsReaderLater(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pipe")
	must(t, syscall.Mkfifo(path, 0o644))
	must(t, Check(path))
	l, _ := open(t, path, nil)
	l.Observe(event)
	dnstest.Eventually(t, "the line is dropped", func() bool { return l.Dropped() > 0 })
	reader, err := os.OpenFile(path, os.O_RDWR, 0) // which does not wait for a writer
	must(t, err)
	defer reader.Close()
	l.Observe(event)
	line, err := bufio.NewReader(reader).ReadString('\n')
	if info, _ := reader.Stat(); line != golden(t) || info.Mode().Perm() != 0o600 {
		t.Errorf("got %q, %v, and mode %v", line, err, info.Mode())
	}
}

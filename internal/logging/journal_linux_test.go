package logging_test

import (
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/logging"
)

func TestEveryLineInTheJournalHasItsOwnPriority(t *testing.T) {
	const forged = "a\n<0>b\x00<0>c"
	long := strings.Repeat("<0>", 20_000)
	for want, write := range map[string]func(*logging.Logger, *os.File){
		"<3>": func(l *logging.Logger, f *os.File) {
			l.With("key", forged).Error(forged)
			fmt.Fprintln(logging.AtLevel(f, slog.LevelError), forged)
		},
		"<4>": func(l *logging.Logger, _ *os.File) { l.WithGroup("g").Warn("long", "text", long) },
		"<6>": func(l *logging.Logger, _ *os.File) { l.Info("ready") },
		"<7>": func(l *logging.Logger, _ *os.File) { l.ClientPacketHook()(netip.AddrPort{}, true, []byte(forged)) },
	} {
		for _, asJSON := range []bool{false, true} {
			stream := journalStream(t)
			log, err := logging.New(stream, logging.Options{Level: logging.LevelTrace, JSON: asJSON})
			if err != nil {
				t.Fatal(err)
			}
			write(log, stream)
			log.Close()
			text, _ := os.ReadFile(stream.Name())
			for line := range strings.SplitSeq(strings.TrimSuffix(string(text), "\n"), "\n") {
				if !strings.HasPrefix(line, want) || len(line) >= 48<<10 || strings.Contains(line, "\x00") {
					t.Errorf("want %s, got %d bytes: %.80q", want, len(line), line)
				}
			}
		}
	}
}

func TestARedirectedStreamIsNotTheJournal(t *testing.T) {
	redirected := journalStream(t)
	journalStream(t)
	fmt.Fprintln(logging.AtLevel(redirected, slog.LevelError), "plain")
	if text, _ := os.ReadFile(redirected.Name()); string(text) != "plain\n" {
		t.Errorf("wrote %q", text)
	}
}

// journalStream returns a file that JOURNAL_STREAM names.
func journalStream(t *testing.T) *os.File {
	t.Helper()
	file, err := os.Create(filepath.Join(t.TempDir(), "stream"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { file.Close() })
	var stat syscall.Stat_t
	if err := syscall.Stat(file.Name(), &stat); err != nil {
		t.Fatal(err)
	}
	t.Setenv("JOURNAL_STREAM", fmt.Sprintf("%d:%d", stat.Dev, stat.Ino))
	return file
}

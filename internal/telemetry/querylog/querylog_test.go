package querylog

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

var event = resolver.Event{
	Time: time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC), Client: netip.MustParseAddr("192.0.2.1"),
	Question: wire.Question{Name: wire.Name("\x03a\n\"\x07example\x00"), Type: wire.TypeAAAA},
	Outcome:  resolver.Blocked, Rcode: wire.NXDomain, Source: "ads", Reason: "why", Duration: 1500 * time.Microsecond,
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func golden(t *testing.T) string {
	t.Helper()
	line, err := os.ReadFile("testdata/line.jsonl")
	must(t, err)
	return string(line)
}

type buffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func open(t *testing.T, path string, stdout io.Writer) (l *Log, told *buffer) {
	t.Helper()
	told = new(buffer)
	l, err := Open(path, stdout, slog.New(slog.NewTextHandler(told, nil)))
	must(t, err)
	t.Cleanup(l.Close)
	return l, told
}

func observe(l *Log, times int) {
	for range times {
		l.Observe(event)
	}
	time.Sleep(2 * pause)
}

func TestALineIsWrittenPromptly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out buffer
		l, _ := open(t, "-", &out)
		if observe(l, 1); out.String() != golden(t) {
			t.Errorf("got %s", out.String())
		}
	})
}

func TestASlowDestinationDropsAndCountsWholeLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out buffer
		release := make(chan struct{})
		l, told := open(t, "-", writerFunc(func(p []byte) (int, error) { <-release; return out.Write(p) }))
		const rounds, each = 5, journalSize + 100
		for range rounds {
			observe(l, each)
		}
		dropped := int(l.Dropped())
		close(release)
		time.Sleep(2 * recoveryDelay)
		if dropped == 0 || out.String() != strings.Repeat(golden(t), rounds*each-dropped) {
			t.Errorf("%d bytes written, %d lines dropped", len(out.String()), dropped)
		}
		if text := told.String(); strings.Count(text, "dropping") != 1 || strings.Count(text, "again") != 1 {
			t.Errorf("the log says:\n%s", text)
		}
	})
}

func TestAFailingDestinationIsToldOnceAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out buffer
		var room atomic.Int64
		room.Store(10)
		l, told := open(t, "-", writerFunc(func(p []byte) (int, error) {
			n, _ := out.Write(p[:min(len(p), int(room.Load()))])
			if room.Add(int64(-n)); n < len(p) {
				return n, errors.New("disk full")
			}
			return n, nil
		}))
		for range 3 {
			observe(l, 1)
			time.Sleep(2 * recoveryDelay)
		}
		room.Store(1000)
		observe(l, 1)
		time.Sleep(2 * recoveryDelay)
		if line := golden(t); out.String() != line[:10]+"\n"+line {
			t.Errorf("got %s", out.String())
		}
		if text := told.String(); strings.Count(text, "disk full") != 1 || !strings.HasSuffix(text, "again\" dropped=3\n") {
			t.Errorf("the log says:\n%s", text)
		}
	})
}

func TestAStuckDestinationDoesNotKeepTheProcess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		defer reader.Close()
		l, told := open(t, "-", writer)
		observe(l, 1)
		start := time.Now()
		if l.Close(); time.Since(start) != flushTimeout || !strings.Contains(told.String(), "incomplete") {
			t.Errorf("Close took %v, and said %q", time.Since(start), told)
		}
	})
}

func TestAFileThatCannotBeOpenedIsAnError(t *testing.T) {
	for _, path := range []string{t.TempDir(), filepath.Join(t.TempDir(), "missing", "queries")} {
		if _, err := Open(path, nil, nil); err == nil || Check(path) == nil {
			t.Errorf("%s was accepted", path)
		}
	}
}

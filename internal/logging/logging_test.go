package logging

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/logging/logfile"
	"github.com/dnsrelay/dnsrelay/wire"
)

var question = wire.Question{Name: wire.Name("\x03a\x1bb\x07example\x00"), Type: wire.TypeAAAA}

func open(t *testing.T, w io.Writer, opts Options) *Logger {
	t.Helper()
	l, err := New(w, opts)
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func capture(t *testing.T, opts Options, use func(*Logger)) string {
	t.Helper()
	var out bytes.Buffer
	l := open(t, &out, opts)
	use(l)
	l.Close()
	return out.String()
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("no %q in:\n%.2000s", want, text)
		}
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestHooksAreOffBelowTheirLevel(t *testing.T) {
	for level, want := range map[slog.Level]string{
		slog.LevelInfo: "false false", slog.LevelDebug: "false false", LevelTrace: "true true",
	} {
		capture(t, Options{Level: level}, func(l *Logger) {
			if got := fmt.Sprint(l.ClientPacketHook() != nil, l.UpstreamPacketHook() != nil); got != want {
				t.Errorf("%v: hooks are %s, want %s", level, got, want)
			}
		})
	}
}

func TestPacketsAreDumpedInHexAndDecoded(t *testing.T) {
	msg := question.AppendQuery(nil)
	use := func(l *Logger) { l.UpstreamPacketHook()("192.0.2.1:53", true, msg) }
	contains(t, capture(t, Options{Level: LevelTrace}, use),
		"TRC packet sent upstream=192.0.2.1:53", "\n    00000000  00 00 01 20", "\n    ;a\\027b.example. IN  AAAA\n")

	var entry struct{ Level, Hex, Decoded string }
	if err := json.Unmarshal([]byte(capture(t, Options{Level: LevelTrace, JSON: true}, use)), &entry); err != nil {
		t.Fatal(err)
	}
	if entry.Level != "TRACE" || entry.Hex != hex.EncodeToString(msg) || !strings.Contains(entry.Decoded, "AAAA") {
		t.Errorf("got %+v", entry)
	}
	contains(t, capture(t, Options{Level: LevelTrace}, func(l *Logger) {
		l.ClientPacketHook()(netip.AddrPort{}, false, msg[:3])
	}), "packet received", "cannot be decoded")
}

func TestTextCannotSteerATerminalOrForgeALine(t *testing.T) {
	const hostile = "a\x1b[2J\n\xff\u202eend"
	var out bytes.Buffer
	slog.New((&Logger{colour: true}).handler(&out)).Info(hostile, "text", hostile, "error", errors.New(hostile))
	if text := out.String(); strings.Contains(text, "\x1b[2J") || strings.Count(text, "\n") != 1 || strings.Count(text, "u202eend") != 3 {
		t.Errorf("got %q", text)
	}
}

func TestABlockedDestinationDropsAndCountsLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		release := make(chan struct{})
		l := open(t, writerFunc(func(p []byte) (int, error) { <-release; return out.Write(p) }), Options{})
		const lines = 3 * maxQueued / 1000
		for range lines {
			l.Info("entry " + strings.Repeat("x", 1000))
		}
		close(release)
		l.Close()

		told := strings.Count(out.String(), "INF entry")
		for _, notice := range strings.Split(out.String(), "lines=")[1:] {
			var dropped int
			_, _ = fmt.Sscan(notice, &dropped)
			told += dropped
		}
		if told != lines || out.Len() > 2*maxQueued+1000 {
			t.Errorf("%d bytes account for %d of %d lines", out.Len(), told, lines)
		}
	})
}

func TestAStuckDestinationDoesNotKeepTheProcess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader, writer := io.Pipe()
		defer reader.Close()
		l, start := open(t, writer, Options{}), time.Now()
		l.Info("never read")
		l.Close()
		if waited := time.Since(start); waited != flushTimeout {
			t.Errorf("Close took %v", waited)
		}
	})
}

func TestLinesLostToAFullDiskAreToldLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		l := open(t, writerFunc(func(p []byte) (int, error) {
			if bytes.Contains(p, []byte("first")) {
				return 0, errors.New("disk full")
			}
			return out.Write(p)
		}), Options{})
		l.Info("first")
		synctest.Wait()
		l.Info("second")
		l.Close()
		contains(t, out.String(), "second", "lines=1")
	})
}

func TestTheFileIsAppendedToAndRotated(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "relay.log")
	logLine := func(line string) string {
		capture(t, Options{File: path}, func(l *Logger) { l.Info(line) })
		text, _ := os.ReadFile(path)
		return string(text)
	}
	logLine("first")
	contains(t, logLine("second"), "INF first\n", "INF second\n")
	if err := os.Truncate(path, logfile.RotateMiB<<20); err != nil {
		t.Fatal(err)
	}
	text := logLine("third")
	if files, _ := os.ReadDir(dir); len(files) != 2 || strings.Count(text, "\n") != 1 {
		t.Errorf("%d files, and the log holds %.100q", len(files), text)
	}
}

func TestAFileThatCannotBeOpenedIsAnError(t *testing.T) {
	for _, path := range []string{t.TempDir(), filepath.Join(t.TempDir(), "missing", "relay.log")} {
		if _, err := New(io.Discard, Options{File: path}); err == nil || CheckFile(path) == nil {
			t.Errorf("%s was accepted", path)
		}
	}
}

package querylog

import (
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

func captureLog(t *testing.T, opts logging.Options, use func(*logging.Logger)) string {
	t.Helper()
	var out strings.Builder
	log, err := logging.New(&out, opts)
	if err != nil {
		t.Fatal(err)
	}
	use(log)
	log.Close()
	return out.String()
}

func TestDebugHookIsOffBelowItsLevel(t *testing.T) {
	for level, want := range map[slog.Level]bool{slog.LevelInfo: false, slog.LevelDebug: true, logging.LevelTrace: true} {
		captureLog(t, logging.Options{Level: level}, func(log *logging.Logger) {
			if got := DebugHook(log) != nil; got != want {
				t.Errorf("%v: has a hook: %v, want %v", level, got, want)
			}
		})
	}
}

func TestDebugLine(t *testing.T) {
	event := resolver.Event{
		Client: netip.IPv6Loopback(), Source: "cache", Duration: 1500 * time.Microsecond,
		Question: wire.Question{Name: wire.Name("\x03a\x1bb\x07example\x00"), Type: wire.TypeAAAA},
	}
	for asJSON, wants := range map[bool][]string{
		false: {"DBG query client=::1", `a\027b.example`, "type=AAAA", "outcome=", "rcode=NOERROR source=cache duration=1.5ms"},
		true:  {`"type":"AAAA"`, `"duration_ms":1.5`},
	} {
		text := captureLog(t, logging.Options{Level: slog.LevelDebug, JSON: asJSON}, func(log *logging.Logger) { DebugHook(log)(event) })
		for _, want := range wants {
			if !strings.Contains(text, want) {
				t.Errorf("no %q in:\n%s", want, text)
			}
		}
	}
}

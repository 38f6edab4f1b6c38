package main

import (
	"flag"
	"log"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	_ "github.com/dnsrelay/dnsrelay/internal/relay" // so that a change to the relay outdates a cached result
)

var testBinary = flag.String("binary", "", "the `path` of the relay to run, instead of building one")

func TestShortSoak(t *testing.T) {
	if runtime.GOOS != "linux" || testing.Short() {
		t.Skip("it takes 10 s, and needs Linux")
	}
	t.Parallel()
	dir := t.TempDir()
	binary, err := relayproc.Build(t.Context(), dir, *testBinary)
	if err != nil {
		t.Fatal(err)
	}
	if inner := rerunIsolated(t.Context(), "-test.run=^TestShortSoak$", "-test.v", "-test.timeout=5m", "-binary", binary); inner != nil {
		out, err := inner.CombinedOutput()
		if t.Logf("in a network namespace:\n%s", out); err != nil {
			t.Error(err)
		}
		return
	}
	s := newSoak(options{length: 5 * time.Second, rate: 250, seed: 1, verbose: true}, dir, binary, log.New(t.Output(), "", log.Lmicroseconds))
	rows, err := s.run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, topic := range s.topics() {
		if topic.leftOut != "" && os.Getenv("CI") == "true" {
			t.Errorf("%s: %s", topic.title, topic.leftOut)
		}
	}
	for _, row := range rows {
		t.Logf("%s: %s", row.Title, row.Measured)
		if row.Target != "" && !row.Met {
			t.Errorf("%s: %s, want %s", row.Title, row.Measured, row.Target)
		}
	}
}

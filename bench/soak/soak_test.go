package main

import (
	"log"
	"runtime"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	_ "github.com/dnsrelay/dnsrelay/internal/relay" // so that a change to the relay outdates a cached result
)

func TestShortSoak(t *testing.T) {
	if runtime.GOOS != "linux" || testing.Short() {
		t.Skip("it takes 10 s, and needs Linux")
	}
	t.Parallel()
	dir := t.TempDir()
	binary, err := relayproc.Build(t.Context(), dir, "")
	if err != nil {
		t.Fatal(err)
	}
	s := newSoak(options{length: 8 * time.Second, rate: 400, seed: 1, verbose: true}, dir, binary, log.New(t.Output(), "", log.Lmicroseconds))
	rows, err := s.run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, row := range rows {
		if row.Target != "" && !row.Met {
			t.Errorf("%s: %s, want %s", row.Title, row.Measured, row.Target)
		}
	}
}

package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/load"
)

// watchStarvation excuses SERVFAIL while the process pid always has a thread waiting for a processor.
// It then wakes on time, so that no pause shows, and yet may take seconds over a handshake.
// relay is its name, or empty for this process, which has the upstreams of both.
func (l *ledger) watchStarvation(ctx context.Context, pid int, relay string) {
	covers := func(f failure) bool { return f.zone != "" && (relay == "" || f.relay == relay) }
	var extend func(till time.Time) // nil unless it was starved at the last look
	for last, waited := time.Now(), runQueueTime(pid); load.Sleep(ctx, lag); {
		now, total := time.Now(), runQueueTime(pid)
		if total-waited < now.Sub(last) {
			extend = nil
		} else {
			if extend == nil {
				extend = l.excuse(byMachine, last, covers)
			}
			extend(now.Add(faultGrace + keyGrace))
		}
		last, waited = now, total
	}
}

// runQueueTime returns how long the threads of a process have waited for a processor, or 0 if the kernel does not say.
func runQueueTime(pid int) (total time.Duration) {
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid)) // the pattern is sound
	for _, path := range paths {
		var ran, waited time.Duration
		if text, err := os.ReadFile(path); err == nil {
			_, _ = fmt.Sscan(string(text), &ran, &waited) // in nanoseconds
		}
		total += waited
	}
	return total
}

package socket

import (
	"crypto/tls"
	"errors"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestQueuedConnNeverBlocksAWriter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		defer far.Close()
		c := QueueWrites(near)
		defer c.Close()
		var err error
		for written := 0; err == nil && written < 3*maxQueuedBytes; written += 1024 {
			_, err = c.Write(make([]byte, 1024))
		}
		if !errors.Is(err, errNotReading) {
			t.Errorf("got %v, want %v", err, errNotReading)
		}
	})
}

func TestPlaintextServerIsExplained(t *testing.T) {
	if err := ExplainTLS(tls.RecordHeaderError{}, time.Now()); !strings.Contains(err.Error(), "does not speak TLS") {
		t.Errorf("got %v", err)
	}
}

package relay

import (
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/policy"
)

func TestEditAfterStopIsDropped(t *testing.T) {
	p := &publisher{edits: make(chan edit), stopped: make(chan struct{})}
	p.stop()
	p.publish(func(*policy.Inputs) { t.Error("the edit was applied") })
}

package relay

import (
	"net/netip"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/wire"
)

func TestToExplainForAStrangerRefusesNobody(t *testing.T) {
	r := startHousehold(t)
	r.publisher.publish(func(in *policy.Inputs) {
		in.Base.Allow = func(addr netip.Addr) bool {
			t.Errorf("the access list that logs was asked about %s", addr)
			return false
		}
	})
	if e, err := r.Explain(wire.Question{Name: wire.Name("\x07example\x00"), Type: wire.TypeA}, "192.0.2.1"); err != nil || e.Outcome != "refused" {
		t.Errorf("got %+v, with %v", e, err)
	}
}

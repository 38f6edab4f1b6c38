package relay

import (
	"net/netip"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/wire"
)

func TestToExplainForAStrangerRefusesNobody(t *testing.T) {
	r := startWatchedHome(t, append(watchedHomeFlags(t), "--allow-from", "10.0.0.0/8")...)
	r.publisher.publish(func(in *policy.Inputs) {
		in.Base.Allow = func(addr netip.Addr) bool {
			t.Errorf("the access list that logs was asked about %s", addr)
			return false
		}
	})
	for _, client := range []string{"192.0.2.1", "Tablet"} {
		if e, err := r.Explain(wire.Question{Name: wire.Name("\x07example\x00"), Type: wire.TypeA}, client); err != nil || e.Outcome != "refused" {
			t.Errorf("%s: got %+v, with %v", client, e, err)
		}
	}
}

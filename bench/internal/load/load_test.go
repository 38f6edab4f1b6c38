package load

import (
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestOnlyTheUpstreamsAnswersCount(t *testing.T) {
	t.Parallel()
	queries := [][]byte{dnstest.PackQuery("a.example", dns.TypeA)}
	for name, handler := range map[string]dnstest.Handler{"forwarded": LongLived, "blocked": dnstest.Rcode(dns.RcodeNameError)} {
		addr, want := dnstest.Start(t, dnstest.UDP, handler).Addr().String(), name == "forwarded"
		if got, err := IsForwarded(t.Context(), addr, "a.example"); got != want || err != nil {
			t.Errorf("%s: IsForwarded gave %t, %v", name, got, err)
		}
		answers, err := askFor(10*time.Millisecond, addr, queries)
		if want && err != nil || !want && answers > 0 {
			t.Errorf("%s: %d answers, with error %v", name, answers, err)
		}
	}
}

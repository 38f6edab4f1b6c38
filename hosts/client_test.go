package hosts

import (
	"net/netip"
	"testing"

	"github.com/dnsrelay/dnsrelay/wire"
)

func TestARuleWithClientAppliesToThoseItNames(t *testing.T) {
	t.Parallel()
	client := &Client{
		Addr: netip.MustParseAddr("2001:db8::5"), Others: []netip.Addr{netip.MustParseAddr("192.0.2.5")},
		Names: []string{"kids", "Kim's laptop, #2|old"},
	}
	for list, want := range map[string]bool{
		"||a.test^$client=192.0.2.5":                                           true,
		"||a.test^$client=192.0.2.50|2001:db8:1::/48":                          false,
		"||a.test^$client=2001:db8::/32,important # why":                       true,
		"||a.test^$client=192.0.2.0/24|~kids":                                  false,
		"||a.test^$client=~adults":                                             true,
		`||a.test^$client='Kim\'s laptop\, #2\|old'`:                           true,
		"||a.test^\n@@||*^$client=kids":                                        false,
		"||a.test^\n@@||*^$client=adults":                                      true,
		"||a.test^$client=kids|guests\n||a.test^$client=guests|kids,badfilter": false,
	} {
		if got := joinLists(t, list).LookupFor(client, mustName(t, "a.test"), wire.TypeA).Blocked(); got != want {
			t.Errorf("%q: blocked is %v", list, got)
		}
	}
	if joinLists(t, "||a.test^$client=kids").Lookup(mustName(t, "a.test"), wire.TypeA).Blocked() {
		t.Error("it blocks for a client that is not known")
	}
}

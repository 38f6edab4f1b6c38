package network

import "testing"

func TestWhatALinkMayClaim(t *testing.T) {
	const own, public, ignored = "own", "public", "ignored"
	for _, c := range []struct{ domain, byDHCP, byVPN string }{
		{"lan", own, own}, {"office.corp", own, own}, {"mybox", own, own}, {"a.b.example", own, own},
		{"fritz.box", own, own}, {"guest.fritz.box", own, own}, {"home.arpa", own, own},
		{"example.com", public, own}, {"office.example.co.uk", public, own}, {"me.github.io", public, own},
		{"other.box", public, own}, {"example.za", public, own}, {"10.in-addr.arpa", public, own},
		{"com", ignored, ignored}, {"co.uk", ignored, ignored}, {"github.io", ignored, ignored}, {"box", ignored, ignored},
		{"za", ignored, ignored}, {"ck", ignored, ignored}, {"any.ck", ignored, ignored}, {"xn--p1ai", ignored, ignored},
		{"arpa", ignored, ignored}, {"in-addr.arpa", ignored, ignored}, {".", ignored, ignored},
		{"onion", ignored, ignored}, {"a.localhost", ignored, ignored}, {"resolver.arpa", ignored, ignored},
	} {
		for vpn, want := range map[bool]string{false: c.byDHCP, true: c.byVPN} {
			d := classify(mustParse(c.domain), vpn)
			if got := map[string]int{own: len(d.Own), public: len(d.Public), ignored: len(d.Ignored)}; got[want] != 1 {
				t.Errorf("%s with VPN %t: %v, want %s", c.domain, vpn, got, want)
			}
		}
	}
}

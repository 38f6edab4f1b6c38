package udpio

import (
	"net/netip"
	"testing"
)

// FuzzControl checks that a reply leaves from the address that a control message names.
func FuzzControl(f *testing.F) {
	for _, local := range []string{"192.0.2.1", "2001:db8::1", "fe80::1", "ff02::fb", "::ffff:192.0.2.1"} {
		p := Peer{local: netip.MustParseAddr(local), ifIndex: 3}
		f.Add(p.putControl(new(controlBuffer)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var received, sent controlBuffer
		var p Peer
		p.parseControl(received.bytes[:copy(received.bytes[:], data)])
		if p.local.IsMulticast() || p.ifIndex != 0 && !p.local.IsLinkLocalUnicast() {
			t.Fatalf("would reply from %v on link %d", p.local, p.ifIndex)
		}
		if !p.local.IsValid() {
			return
		}
		control := p.putControl(&sent)
		info := packetInfoFor(p.local)
		level, kind, body := parseControlMessage(control)
		if source := p.local.AsSlice(); !info.matches(level, kind, body) || string(body[info.source:][:len(source)]) != string(source) {
			t.Fatalf("%v is sent as %x", p.local, control)
		}
		var again Peer
		if again.parseControl(control); info.source == info.destination && (again.local != p.local || again.ifIndex != p.ifIndex) {
			t.Fatalf("%+v comes back as %+v", p, again)
		}
	})
}

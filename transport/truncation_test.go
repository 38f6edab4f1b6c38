package transport

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

var truncated = dnstest.Edit(dnstest.Answer(), func(m *dns.Msg) { m.Truncated = true })

func TestStreamsAreOfferedTheirFullSize(t *testing.T) {
	t.Parallel()
	for _, protocol := range []dnstest.Protocol{dnstest.UDP, dnstest.TCP, dnstest.DoT, dnstest.DoH, dnstest.DoH3, dnstest.DoQ} {
		server := dnstest.Start(t, protocol, func(q *dnstest.Query) {
			switch size := q.Msg.IsEdns0().UDPSize(); {
			case size < dns.MaxMsgSize:
				truncated(q)
			case q.Network == "udp" && protocol == dnstest.UDP:
				t.Errorf("a datagram offers %d bytes", size)
			default:
				dnstest.Echo(q)
			}
		})
		wantEcho(t, openUpstream(t, server.URL(), Options{Roots: dnstest.Roots()}), "a.test.")
	}
}

func TestGroupMovesOnFromATruncatedStream(t *testing.T) {
	t.Parallel()
	var members []Transport
	for _, h := range []dnstest.Handler{truncated, dnstest.Echo} {
		members = append(members, openUpstream(t, dnstest.Start(t, dnstest.TCP, h).URL(), Options{}))
	}
	group := NewGroup(members, GroupOptions{Strategy: Ordered})
	defer group.Close()
	wantEcho(t, group, "a.test.")
}

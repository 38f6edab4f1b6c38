package server

import (
	"net"
	"sync/atomic"
	"testing"

	"github.com/quic-go/quic-go"
)

// A measuringConn notes the largest datagram that it receives.
type measuringConn struct {
	net.PacketConn
	largest atomic.Int64
}

func (*measuringConn) SetReadBuffer(int) error  { return nil }
func (*measuringConn) SetWriteBuffer(int) error { return nil }

func (c *measuringConn) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, err := c.PacketConn.ReadFrom(b)
	c.largest.Store(max(c.largest.Load(), int64(n)))
	return n, from, err
}

func TestQUICPacketsFitTheSmallestIPv6Link(t *testing.T) {
	t.Parallel()
	const room = 1280 - 40 - 8 // less the IPv6 and UDP headers
	for _, address := range []string{"quic://127.0.0.1:0", "h3://127.0.0.1:0"} {
		s := startServer(t, address, withCert(newUpstream().options()))
		udp, err := net.ListenPacket("udp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { udp.Close() })
		remote, err := net.ResolveUDPAddr("udp", hostPortOf(s))
		if err != nil {
			t.Fatal(err)
		}
		measured := &measuringConn{PacketConn: udp}
		conn, err := quic.Dial(testContext(t), measured, remote, clientTLS(s.Addrs()[0].Protocol().ALPN()...), nil)
		if err != nil {
			t.Fatal(err)
		}
		_ = conn.CloseWithError(0, "")
		if largest := measured.largest.Load(); largest > room {
			t.Errorf("%s sent %d bytes, and %d fit", address, largest, room)
		}
	}
}

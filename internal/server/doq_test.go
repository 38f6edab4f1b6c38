package server

import (
	"context"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/wire"
)

func dialQUIC(t *testing.T, s *Server) *quic.Conn {
	t.Helper()
	conn, err := quic.DialAddr(testContext(t), hostPortOf(s), clientTLS(s.Addrs()[0].Protocol().ALPN()...), nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.CloseWithError(0, "") })
	return conn
}

// closeCode waits for the server to close conn.
func closeCode(t *testing.T, conn *quic.Conn) (quic.ApplicationErrorCode, error) {
	select {
	case <-conn.Context().Done():
	case <-testContext(t).Done():
		return 0, errors.New("still open")
	}
	err := context.Cause(conn.Context())
	if closed, ok := errors.AsType[*quic.ApplicationError](err); ok {
		return closed.ErrorCode, nil
	}
	return 0, err
}

func sendStream(t *testing.T, conn *quic.Conn, data []byte) *quic.Stream {
	t.Helper()
	str, err := conn.OpenStreamSync(testContext(t))
	if err != nil {
		t.Fatal(err)
	}
	_, _ = str.Write(data) // the server may close first
	str.Close()
	return str
}

func doqFrame(msg []byte) []byte { return dnstest.Frame(slices.Concat([]byte{0, 0}, msg[2:])) }

func TestDoQProtocolErrorsCloseTheConnection(t *testing.T) {
	t.Parallel()
	s := startServer(t, "quic://127.0.0.1:0", withCert(newUpstream().options()))
	good := doqFrame(query("localhost."))
	keepalive := dnstest.NewQuery("localhost.", dns.TypeA).SetEdns0(1232, false)
	keepalive.IsEdns0().Option = []dns.EDNS0{&dns.EDNS0_TCP_KEEPALIVE{Code: dns.EDNS0TCPKEEPALIVE}}
	for name, data := range map[string][]byte{
		"an ID":       slices.Concat(good[:3], []byte{1}, good[4:]),
		"two queries": slices.Concat(good, good),
		"cut short":   good[:len(good)-1],
		"empty":       nil,
		"a reply":     slices.Concat(good[:4], []byte{0x80}, good[5:]),
		"keepalive":   doqFrame(dnstest.Pack(keepalive)),
	} {
		conn := dialQUIC(t, s)
		sendStream(t, conn, data)
		if code, err := closeCode(t, conn); code != doqProtocolError {
			t.Errorf("%s: code %d, %v", name, code, err)
		}
	}
}

func TestDoQAnswersWithoutPaddingAndTurnsDownLargeQueries(t *testing.T) {
	t.Parallel()
	conn := dialQUIC(t, startServer(t, "quic://127.0.0.1:0", withCert(newUpstream().options())))
	for want, msg := range map[int][]byte{dns.RcodeSuccess: query("localhost."), dns.RcodeFormatError: paddedQuery(2 * wire.MaxQuerySize)} {
		frame, err := io.ReadAll(sendStream(t, conn, doqFrame(msg)))
		if err != nil {
			t.Fatal(err)
		}
		if m := dnstest.Parse(t, frame[lengthSize:]); m.Id != 0 || m.Rcode != want || want == dns.RcodeSuccess && len(frame) > 100 {
			t.Errorf("got %v", m)
		}
	}
}

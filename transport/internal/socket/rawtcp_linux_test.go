package socket

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"
)

func rawPair(t *testing.T) (raw net.Conn, peer *net.TCPConn) {
	t.Helper()
	l, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	stream, err := net.Dial("tcp4", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	if peer, err = l.AcceptTCP(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = stream.Close(), peer.Close() })
	return withRawCalls(stream), peer
}

func TestRawCallsCarryMoreThanTheBuffersHold(t *testing.T) {
	raw, peer := rawPair(t)
	sent := bytes.Repeat([]byte("eleven byte"), 1<<20)
	go func() {
		_, _ = io.CopyN(peer, peer, int64(len(sent)))
		peer.Close()
	}()
	go func() { _, _ = raw.Write(sent) }()
	if got, err := io.ReadAll(raw); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("got %d of %d bytes back: %v", len(got), len(sent), err)
	}
}

func TestRawCallsFailAsPackageNetDoes(t *testing.T) {
	for want, cause := range map[error]func(raw net.Conn, peer *net.TCPConn){
		syscall.ECONNRESET:     func(_ net.Conn, peer *net.TCPConn) { _, _ = peer.SetLinger(0), peer.Close() },
		os.ErrDeadlineExceeded: func(raw net.Conn, _ *net.TCPConn) { _ = raw.SetDeadline(time.Unix(1, 0)) },
		net.ErrClosed:          func(raw net.Conn, _ *net.TCPConn) { raw.Close() },
	} {
		raw, peer := rawPair(t)
		cause(raw, peer)
		if n, err := raw.Read(make([]byte, 1)); n != 0 || !errors.Is(err, want) || !strings.HasPrefix(err.Error(), "read tcp") {
			t.Errorf("read %d bytes with %v, want %v", n, err, want)
		}
		if n, err := raw.Write([]byte{1}); n != 0 || err == nil || !strings.HasPrefix(err.Error(), "write tcp") {
			t.Errorf("wrote %d bytes with %v after %v", n, err, want)
		}
	}
}

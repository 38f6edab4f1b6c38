package socket

import (
	"bytes"
	"net"
	"net/url"
	"strings"
	"testing"
	"unicode"
)

const fuzzSecret = "hunter2"

// checkShown fails if err, which users will see, has the secret or could drive a terminal.
func checkShown(t *testing.T, err error) {
	t.Helper()
	if strings.Contains(err.Error(), fuzzSecret) || strings.ContainsFunc(err.Error(), unicode.IsControl) {
		t.Fatalf("shows %q", err)
	}
}

// FuzzProxyBytes takes its input for all that a proxy sends.
func FuzzProxyBytes(f *testing.F) {
	f.Add([]byte("HTTP/1.1 200 OK\r\nVia: x\r\n\r\nrest"))
	f.Add([]byte("HTTP/1.0 407 No\n\n"))
	f.Add([]byte("\x05\x02\x01\x00\x05\x00\x00\x01\x00\x00\x00\x00\x00\x00rest"))
	f.Add([]byte("\x05\x00\x05\x00\x00\x03\x01a\x00\x35"))
	f.Fuzz(checkHandshakes)
}

// A playedConn plays back bytes, and discards what is written.
type playedConn struct {
	net.Conn
	unread *bytes.Reader
}

func (c playedConn) Read(p []byte) (int, error)  { return c.unread.Read(p) }
func (c playedConn) Write(p []byte) (int, error) { return len(p), nil }
func (c playedConn) Close() error                { return nil }

func checkHandshakes(t *testing.T, data []byte) {
	login := url.UserPassword("u", fuzzSecret)
	if err := SOCKSHandshake(playedConn{unread: bytes.NewReader(data)}, "a.example:853", login); err != nil {
		checkShown(t, err)
	} else if data[0] != 5 {
		t.Fatal("took another version for SOCKS5")
	}

	unread := bytes.NewReader(data)
	err := ConnectHandshake(playedConn{unread: unread}, "a.example:853", login)
	header := strings.ReplaceAll(string(data[:len(data)-unread.Len()]), "\r\n", "\n")
	switch {
	case len(header) > maxConnectResponse+1:
		t.Fatalf("read %d bytes", len(header))
	case err != nil:
		checkShown(t, err)
	case strings.Index(header, "\n\n") != len(header)-2 || strings.Fields(header)[1][0] != '2':
		t.Fatalf("took %q for just the header of a success", header)
	}
}

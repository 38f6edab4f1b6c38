package server

import (
	"bytes"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

func TestFrameScannerFindsRepliesHoweverTheBytesAreCut(t *testing.T) {
	var stream bytes.Buffer
	var want []int
	frames := http2.NewFramer(&stream, nil)
	_ = frames.WriteSettingsAck() // its flag has the value of END_STREAM
	for _, size := range []int{300, 0, 1} {
		_ = frames.WriteData(1, false, bytes.Repeat([]byte{0, 0, 0, frameData, flagEndStream}, 9))
		_ = frames.WriteData(1, true, make([]byte, size))
		want = append(want, stream.Len())
	}
	_ = frames.WritePing(true, [8]byte{})

	for size := 1; size <= stream.Len(); size++ {
		var f frameScanner
		offset := 0
		for piece := range slices.Chunk(stream.Bytes(), size) {
			for len(piece) > 0 {
				n := f.throughReply(piece)
				if slices.ContainsFunc(want, func(end int) bool { return offset < end && end < offset+n }) {
					t.Fatalf("pieces of %d: bytes %d to %d run past the end of a reply", size, offset, offset+n)
				}
				if offset += n; n < len(piece) && !slices.Contains(want, offset) {
					t.Fatalf("pieces of %d: a cut at %d, where no reply ends", size, offset)
				}
				piece = piece[n:]
			}
		}
	}
}

// A recordReader counts the TLS records that it has begun to hand out.
type recordReader struct {
	conn    *tls.Conn
	unread  []byte
	records int
}

func (r *recordReader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		buf := make([]byte, 16<<10)
		n, err := r.conn.Read(buf) // never more than one record
		if n == 0 {
			return 0, err
		}
		r.unread = buf[:n]
		r.records++
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}

func TestHTTP2RepliesEachEndInTheirOwnRecordAndShutdownSaysGoAway(t *testing.T) {
	t.Parallel()
	const queries = 200
	s := startServer(t, "https://127.0.0.1:0", withCert(newUpstream().options()))
	conn := tls.Client(dial(t, "tcp", hostPortOf(s)).Conn, clientTLS("h2"))
	in, out := &recordReader{conn: conn}, bytes.NewBufferString(http2.ClientPreface)
	frames := http2.NewFramer(out, in)

	var block bytes.Buffer
	path := listen.DoHPath + "?dns=" + base64.RawURLEncoding.EncodeToString(query("localhost."))
	for _, field := range [][2]string{{":method", "GET"}, {":scheme", "https"}, {":authority", "a"}, {":path", path}} {
		_ = hpack.NewEncoder(&block).WriteField(hpack.HeaderField{Name: field[0], Value: field[1], Sensitive: true})
	}
	_ = frames.WriteSettings()
	for i := range uint32(queries) {
		_ = frames.WriteHeaders(http2.HeadersFrameParam{StreamID: 2*i + 1, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: true})
	}
	if _, err := out.WriteTo(conn); err != nil {
		t.Fatal(err)
	}

	for replies, lastRecord := 0, 0; ; {
		frame, err := frames.ReadFrame()
		if err != nil {
			t.Fatalf("after %d replies: %v", replies, err)
		}
		switch f := frame.(type) {
		case *http2.DataFrame:
			if m := dnstest.Parse(t, f.Data()); len(m.Answer) != 1 || in.records == lastRecord {
				t.Fatalf("in record %d, after a reply in record %d:\n%v", in.records, lastRecord, m)
			}
			if replies, lastRecord = replies+1, in.records; replies == queries {
				s.stopOnce.Do(s.stop)
			}
		case *http2.GoAwayFrame:
			if replies != queries || f.ErrCode != http2.ErrCodeNo {
				t.Errorf("%v after %d replies", f.ErrCode, replies)
			}
			return
		}
	}
}

// A writeLog is a connection that only notes what is written to it.
type writeLog struct {
	net.Conn
	writes []string
}

func (w *writeLog) Write(p []byte) (int, error) {
	w.writes = append(w.writes, string(p))
	return len(p), nil
}

func TestCorkedWritesLeaveAsOne(t *testing.T) {
	var log writeLog
	c := &corkedConn{Conn: &log}
	fmt.Fprint(c, "a")
	c.cork()
	fmt.Fprint(c, "b")
	fmt.Fprint(c, "c")
	err := c.uncork()
	fmt.Fprint(c, "d")
	if err != nil || !slices.Equal(log.writes, []string{"a", "bc", "d"}) {
		t.Errorf("wrote %q: %v", log.writes, err)
	}
}

// The relay asks for the names of its certificate only if it sees the request's TLS state.
func TestHTTP2SeesTheServerNameInEachVersionOfTLS(t *testing.T) {
	t.Parallel()
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		asked := make(chan struct{}, 1)
		opts := withCert(newUpstream().options())
		cert := dnstest.DefaultCA().Issue("phone.relay.test")
		opts.Certificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return cert, nil }
		opts.CertificateNames = func() []string { asked <- struct{}{}; return nil }
		s := startServer(t, "https://127.0.0.1:0", opts)

		config := clientTLS()
		config.ServerName, config.MaxVersion = "phone.relay.test", version
		web := &http.Client{Transport: &http.Transport{TLSClientConfig: config, ForceAttemptHTTP2: true}, Timeout: dnstest.Timeout}
		resp, err := web.Post("https://"+hostPortOf(s)+listen.DoHPath, dohType, bytes.NewReader(query("localhost.")))
		if err != nil {
			t.Fatal(err)
		}
		resp.Body.Close()
		web.CloseIdleConnections()
		if resp.StatusCode != http.StatusOK || resp.ProtoMajor != 2 || len(asked) == 0 {
			t.Errorf("%s: %s %s, with %d looks at the server name", tls.VersionName(version), resp.Proto, resp.Status, len(asked))
		}
	}
}

func TestHTTPSServesNothingWithoutTLS(t *testing.T) {
	t.Parallel()
	s := startServer(t, "https://127.0.0.1:0", withCert(newUpstream().options()))
	for request, want := range map[string]string{"GET / HTTP/1.0\r\n\r\n": "HTTP/1.0 400 Bad Request", http2.ClientPreface: ""} {
		conn := dial(t, "tcp", hostPortOf(s))
		fmt.Fprint(conn, request)
		reply, err := io.ReadAll(conn)
		if status, _, _ := strings.Cut(string(reply), "\r\n"); status != want || err != nil {
			t.Errorf("%q got %q: %v", request, reply, err)
		}
	}
}

package h2

import (
	"bytes"
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/dnsrelay/dnsrelay/transport/internal/socket"
)

// The bodies are larger than the server's windows, and add up to more than ours.
func TestWithServerOfNetHTTP(t *testing.T) {
	const streams = 8
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.WriteHeader(http.StatusEarlyHints)
		w.Header().Set("Trailer", "Checked")
		_, _ = w.Write(body)
		w.Header().Set("Checked", "yes")
	}))
	server.EnableHTTP2 = true
	server.Config.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 5000, MaxDecoderHeaderTableSize: 100}
	server.StartTLS()
	defer server.Close()
	config := server.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
	config.NextProtos = []string{"h2"}
	stream, err := tls.Dial("tcp", server.Listener.Addr().String(), config)
	if err != nil {
		t.Fatal(err)
	}
	c := NewConn(socket.QueueWrites(stream), func() {})
	defer c.Close()
	// The settings come before the acknowledgement, so the small window is in force from the start.
	if err := c.Ping(t.Context()); err != nil {
		t.Fatal(err)
	}
	var wg sync.WaitGroup
	for i := range streams {
		wg.Go(func() {
			body := bytes.Repeat([]byte{byte(i)}, MaxBodyBytes-i)
			for range receiveWindow/MaxBodyBytes/streams + 2 {
				if !c.Reserve() {
					t.Error("no room")
					return
				}
				if r, err := c.RoundTrip(t.Context(), Request{Header: postHeader, Body: body}); err != nil || !bytes.Equal(r.Body, body) {
					t.Errorf("got %d with %d bytes, %v", r.Status, len(r.Body), err)
					return
				}
			}
		})
	}
	wg.Wait()
}

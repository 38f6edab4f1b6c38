package udpio

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

type wrapper func(*net.UDPConn) (*Conn, error)

func bothWays(t *testing.T, test func(*testing.T, wrapper)) {
	t.Run("native", func(t *testing.T) { test(t, NewConn) })
	t.Run("portable", func(t *testing.T) { test(t, NewPortableConn) })
}

func (wrap wrapper) adopt(t *testing.T, udp *net.UDPConn) *Conn {
	t.Helper()
	t.Cleanup(func() { udp.Close() })
	_ = udp.SetDeadline(time.Now().Add(20 * time.Second))
	c, err := wrap(udp)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func (wrap wrapper) listen(t *testing.T, network, ip string) *Conn {
	t.Helper()
	udp, err := net.ListenUDP(network, &net.UDPAddr{IP: net.ParseIP(ip)})
	if err != nil {
		dnstest.Unavailable(t, "this machine lacks %s: %v", ip, err)
	}
	return wrap.adopt(t, udp)
}

func (wrap wrapper) dial(t *testing.T, ip string, server *Conn) *Conn {
	t.Helper()
	udp, err := net.DialUDP("udp", nil, &net.UDPAddr{IP: net.ParseIP(ip), Port: server.udp.LocalAddr().(*net.UDPAddr).Port})
	if err != nil {
		dnstest.Unavailable(t, "this machine lacks %s: %v", ip, err)
	}
	return wrap.adopt(t, udp)
}

func read(t *testing.T, r *Reader, c *Conn) []Message {
	t.Helper()
	msgs, err := r.Read(c)
	if err != nil {
		t.Fatal(err)
	}
	return msgs
}

func write(t *testing.T, w *Writer, c *Conn, msgs []Message) {
	t.Helper()
	if err := w.Write(c, msgs); err != nil {
		t.Fatal(err)
	}
}

// A connected client hears only from the address that it asked.
func TestReplyComesFromTheAddressAskedWithoutAllocating(t *testing.T) {
	bothWays(t, func(t *testing.T, wrap wrapper) {
		r, w := NewReader(512), new(Writer) // shared by all the sockets
		for _, tc := range []struct{ network, bind, ask string }{
			{"udp4", "127.0.0.1", "127.0.0.1"},
			{"udp6", "::1", "::1"},
			{"udp4", "0.0.0.0", "127.0.0.1"},
			{"udp6", "::", "::1"},
			{"udp4", "0.0.0.0", "127.0.0.2"},
			{"udp", "::", "127.0.0.2"},
		} {
			t.Run(tc.bind+" at "+tc.ask, func(t *testing.T) {
				if tc.ask == "127.0.0.2" && runtime.GOOS != "linux" {
					t.Skip("needs a second loopback address")
				}
				server := wrap.listen(t, tc.network, tc.bind)
				client := wrap.dial(t, tc.ask, server)
				ping := []Message{{Data: []byte("ping")}}
				allocs := testing.AllocsPerRun(20, func() {
					write(t, w, client, ping)
					write(t, w, server, read(t, r, server))
					if got := read(t, r, client)[0].Data; string(got) != "ping" {
						t.Fatalf("got %q", got)
					}
				})
				if allocs != 0 && runtime.GOOS == "linux" {
					t.Errorf("a round trip allocates %v times", allocs)
				}
			})
		}
	})
}

func TestLongDatagramIsCutAndEmptyOneArrives(t *testing.T) {
	bothWays(t, func(t *testing.T, wrap wrapper) {
		server := wrap.listen(t, "udp4", "127.0.0.1")
		client, r := wrap.dial(t, "127.0.0.1", server), NewReader(100)
		for _, size := range []int{0, 100, 101, 5000} {
			data := bytes.Repeat([]byte{7}, size)
			write(t, new(Writer), client, []Message{{Data: data}})
			if got := read(t, r, server)[0].Data; !bytes.Equal(got, data[:min(size, 100)]) {
				t.Errorf("%d bytes arrived as %d", size, len(got))
			}
		}
	})
}

func TestServeMissesNothingThatArrivesDuringABatch(t *testing.T) {
	bothWays(t, func(t *testing.T, wrap wrapper) {
		server := wrap.listen(t, "udp4", "127.0.0.1")
		client, w := wrap.dial(t, "127.0.0.1", server), new(Writer)
		bursts, due := []int{1, BatchSize, 2, BatchSize + 1, 1}, 1
		write(t, w, client, make([]Message, due))
		err := NewReader(512).Serve(server, func(batch []Message) {
			switch due -= len(batch); {
			case due > 0:
			case len(bursts) > 0:
				due, bursts = bursts[0], bursts[1:]
				write(t, w, client, make([]Message, due))
			default:
				_ = server.udp.SetReadDeadline(time.Unix(1, 0))
			}
		})
		if due != 0 || len(bursts) > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("ended with %v, %d datagrams due and %d bursts to go", err, due, len(bursts))
		}
	})
}

func TestBadMessageDoesNotStopItsBatch(t *testing.T) {
	bothWays(t, func(t *testing.T, wrap wrapper) {
		server := wrap.listen(t, "udp4", "127.0.0.1")
		good := Peer{remote: server.udp.LocalAddr().(*net.UDPAddr).AddrPort()}
		bad := Peer{remote: netip.AddrPortFrom(good.remote.Addr(), 0)}
		msgs := []Message{{[]byte("x"), bad}, {[]byte("a"), good}, {make([]byte, 70000), good}, {[]byte("b"), good}}
		if err := new(Writer).Write(server, msgs); err == nil {
			t.Error("no error")
		}
		var got []byte
		for r := NewReader(512); len(got) < 2; {
			for _, m := range read(t, r, server) {
				got = append(got, m.Data...)
			}
		}
		if string(got) != "ab" {
			t.Errorf("got %q", got)
		}
	})
}

func TestQueueDeliversEachDatagramOnce(t *testing.T) {
	bothWays(t, func(t *testing.T, wrap wrapper) {
		const count = 2*BatchSize + 1
		server := wrap.listen(t, "udp4", "127.0.0.1")
		q := NewQueue(wrap.dial(t, "127.0.0.1", server), func(err error) { t.Error(err) })
		var senders sync.WaitGroup
		want := map[string]bool{}
		for i := range count {
			data := []byte(strconv.Itoa(i))
			want[string(data)] = true
			senders.Go(func() {
				q.Send(data, Peer{})
				clear(data)
			})
		}
		senders.Wait()
		for r := NewReader(512); len(want) > 0; {
			for _, m := range read(t, r, server) {
				if !want[string(m.Data)] {
					t.Fatalf("unexpected %q", m.Data)
				}
				delete(want, string(m.Data))
			}
		}
	})
}

func TestErrorsAreReported(t *testing.T) {
	bothWays(t, func(t *testing.T, wrap wrapper) {
		server := wrap.listen(t, "udp4", "127.0.0.1")
		client, r := wrap.dial(t, "127.0.0.1", server), NewReader(512)
		server.Close()
		var sendErr error
		q := NewQueue(client, func(err error) { sendErr = err })
		if runtime.GOOS != "windows" { // where Go turns these reports off
			q.Send([]byte("x"), Peer{})
			if _, err := r.Read(client); !errors.Is(err, syscall.ECONNREFUSED) {
				t.Errorf("reading from a closed port: %v", err)
			}
		}
		client.Close()
		q.Send([]byte("x"), Peer{})
		if _, err := r.Read(client); !errors.Is(err, net.ErrClosed) || !errors.Is(sendErr, net.ErrClosed) {
			t.Errorf("after Close: read %v, send %v", err, sendErr)
		}
	})
}

package portal

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
)

const (
	checkName  = "connectivitycheck.gstatic.com."
	listedName = "captive.apple.com."
	secretName = "secret.example.org."
)

// A behaviour is how a fake server treats a query.
type behaviour func(ctx context.Context, query *dns.Msg) (*dns.Msg, error)

func answer(ip string) behaviour {
	return func(_ context.Context, query *dns.Msg) (*dns.Msg, error) {
		if q := query.Question[0]; q.Qtype == dns.TypeA {
			return dnstest.NewReply(query, q.Name+" 300 IN A "+ip), nil
		}
		return dnstest.NewReply(query), nil
	}
}

func silent(ctx context.Context, _ *dns.Msg) (*dns.Msg, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func refused(context.Context, *dns.Msg) (*dns.Msg, error) {
	return nil, errors.New("connection refused")
}

func after(d time.Duration, then behaviour) behaviour {
	return func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
		if !sleep(ctx, d) {
			return nil, ctx.Err()
		}
		return then(ctx, query)
	}
}

// onlyProbes answers probes, and treats every name as names does.
func onlyProbes(names behaviour) behaviour {
	return func(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
		if query.Question[0].Name == "." {
			return dnstest.NewReply(query), nil
		}
		return names(ctx, query)
	}
}

// A fake is a Transport that notes the names that it is asked for.
type fake struct {
	name string

	mu    sync.Mutex
	does  behaviour
	names []string
}

func (f *fake) set(does behaviour) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.does = does
}

func (f *fake) seen() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.names)
}

func (f *fake) Close() error { return nil }

func (f *fake) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	msg := dnstest.Unpack(query)
	f.mu.Lock()
	does := f.does
	f.names = append(f.names, msg.Question[0].Name)
	f.mu.Unlock()
	reply, err := does(ctx, msg)
	if err != nil {
		return nil, err
	}
	if trace := transport.ContextTrace(ctx); trace != nil {
		trace.Upstream = f.name
	}
	return dnstest.Pack(reply), nil
}

// A world is a Monitor with an upstream, a network, and a web that lives in memory.
type world struct {
	*Monitor
	t                 *testing.T
	upstream, network *fake
	route             transport.Transport

	mu       sync.Mutex
	response string // to every HTTP request; none connects if it is empty
	dials    []string
	log      bytes.Buffer
}

const (
	noContent = "HTTP/1.1 204 No Content\r\n\r\n"
	toSignIn  = "HTTP/1.1 302 Found\r\nLocation: http://login.hotel.example/in\r\n\r\n"
)

func newWorld(t *testing.T, upstream behaviour, response string) *world {
	w := &world{
		t: t, response: response,
		upstream: &fake{name: "tls://192.0.2.53", does: upstream},
		network:  &fake{name: "udp://10.0.0.1", does: answer("10.0.0.1")},
	}
	w.Monitor = New(Options{Network: w.network, Dial: w.dial, Logger: slog.New(slog.NewTextHandler(w, nil))})
	w.Use(Upstreams{Default: w.upstream})
	w.route = w.Wrap(w.upstream)
	t.Cleanup(w.Stop)
	return w
}

func (w *world) Write(line []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(line)
}

func (w *world) logged(text string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Count(w.log.String(), text)
}

func (w *world) respond(response string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.response = response
}

func (w *world) dialed() []string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.dials)
}

func (w *world) dial(_ context.Context, _, address string) (net.Conn, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.dials = append(w.dials, address)
	response := w.response
	if response == "" {
		return nil, errors.New("connection refused")
	}
	client, server := net.Pipe()
	go func() {
		defer server.Close()
		_, _ = server.Read(make([]byte, 4096))
		_, _ = server.Write([]byte(response))
	}()
	return client, nil
}

// ask sends a query with the relay's usual time-out.
func (w *world) ask(name string) (res result, took time.Duration) {
	ctx, cancel := context.WithTimeout(w.t.Context(), 4*time.Second)
	defer cancel()
	started := time.Now()
	res = traced(ctx, w.route.Exchange, dnstest.PackQuery(name, dns.TypeA))
	return res, time.Since(started)
}

func (w *world) wantAnswer(name string, from *fake) {
	w.t.Helper()
	res, took := w.ask(name)
	if res.err != nil || res.trace.Upstream != from.name {
		w.t.Fatalf("%s: got %+v, %v; want an answer of %s", name, res.trace, res.err, from.name)
	}
	if from != w.network {
		return
	}
	ttl := dnstest.Parse(w.t, res.reply).Answer[0].Header().Ttl
	if !res.trace.Provisional || !res.trace.AllowPrivate || ttl != 2 || took >= 2*time.Second {
		w.t.Errorf("%s: got %+v with TTL %d after %s", name, res.trace, ttl, took)
	}
}

func (w *world) wantState(want State) {
	w.t.Helper()
	if got := w.Status().State; got != want {
		w.t.Fatalf("the state is %s, want %s", got, want)
	}
}

func (w *world) wantUnsent(name string) {
	w.t.Helper()
	if _, _ = w.ask(name); slices.Contains(w.network.seen(), name) || w.GoesToNetwork(mustParse(name)) {
		w.t.Errorf("%s goes to the network", name)
	}
}

// settle starts the Monitor, and leaves it time to find out the state.
func (w *world) settle(want State) {
	w.t.Helper()
	w.Moved()
	time.Sleep(probeTimeout + time.Second/2)
	w.wantState(want)
}

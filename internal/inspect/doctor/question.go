package doctor

import (
	"context"
	"crypto/rand"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// publicZones exist for good (RFC 2606). There are several, as a route or a list may take one.
var publicZones = []wire.Name{
	wire.Name("\x07example\x03com\x00"), wire.Name("\x07example\x03net\x00"), wire.Name("\x07example\x03org\x00"),
}

const maxNameSize = 255

// unique returns a question under zone that no cache holds and no one else asks.
func unique(zone wire.Name) wire.Question {
	label := "doctor-" + strings.ToLower(rand.Text()[:12])
	name := slices.Concat(wire.Name{byte(len(label))}, wire.Name(label), zone)
	if len(name) > maxNameSize {
		name = zone
	}
	return wire.Question{Name: name, Type: wire.TypeA}
}

// An answer is the response to one question, or else an error.
type answer struct {
	wire.Response
	msg  []byte
	err  error
	took time.Duration
}

func ask(ctx context.Context, to transport.Transport, q wire.Question, wait time.Duration) *answer {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	a, start := new(answer), time.Now()
	if a.msg, a.err = to.Exchange(ctx, q.AppendQuery(nil)); a.err == nil {
		a.err = a.Parse(a.msg)
	}
	a.took = time.Since(start)
	return a
}

// askAt asks in plain DNS, on the network "udp" or "tcp".
func askAt(ctx context.Context, network string, at netip.AddrPort, q wire.Question, wait time.Duration) *answer {
	addr, err := transport.ParseAddress(network + "://" + at.String())
	if err != nil {
		return &answer{err: err}
	}
	to, err := transport.New(addr, transport.Options{})
	if err != nil {
		return &answer{err: err}
	}
	defer to.Close()
	return ask(ctx, to, q, wait)
}

func (a *answer) answered() bool { return a.err == nil && a.Rcode().IsAnswer() }

func (a *answer) has(code wire.ErrorCode) bool {
	return a.err == nil && slices.ContainsFunc(a.ExtendedErrors(), func(e wire.ExtendedError) bool { return e.Code == code })
}

// refused does not require an Extended Error, as a relay's refusal may have no
// room for one. A refusal without its question comes as an error of the transport.
func (a *answer) refused() bool {
	if a.err != nil {
		return strings.Contains(a.err.Error(), wire.Refused.String())
	}
	return a.Rcode() == wire.Refused && !a.has(wire.ErrorBlocked)
}

// problem says why a is no answer.
func (a *answer) problem() string {
	if a.err != nil {
		return a.err.Error()
	}
	text := a.Rcode().String()
	for _, e := range a.ExtendedErrors() {
		if e.Text != "" {
			return text + " (" + e.Text + ")"
		}
	}
	return text
}

func (a *answer) addresses() (addrs []netip.Addr) {
	for _, r := range a.Records() {
		if ip, ok := netip.AddrFromSlice(a.msg[r.Data:r.End]); ok && r.Section == wire.AnswerSection && r.Type == wire.TypeA {
			addrs = append(addrs, ip)
		}
	}
	return addrs
}

func (a *answer) roundTrip() time.Duration {
	return max(a.took.Round(time.Millisecond), time.Millisecond)
}

// marked reports whether a dnsrelay made this answer to an [inspect.MarkQuestion].
func (a *answer) marked() bool { return a.err == nil && inspect.Marked(&a.Response) }

// publicZones returns those that go to the default upstreams, or else all.
func (e *exam) publicZones() []wire.Name {
	zones := slices.Clone(publicZones)
	for _, route := range e.Config.Routes {
		zones = slices.DeleteFunc(zones, func(zone wire.Name) bool { return slices.ContainsFunc(route.Domains, zone.Within) })
	}
	if len(zones) == 0 {
		return publicZones
	}
	return zones
}

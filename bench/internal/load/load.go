// Package load puts queries to a relay, and measures what they cost it.
package load

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/bench/internal/report"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	inFlight     = 32 // few enough that no socket buffer overflows
	replyTimeout = 5 * time.Second
)

// LongLived answers with dnstest.EchoIPv4, for longer than any run.
var LongLived = dnstest.Edit(dnstest.Echo, func(m *dns.Msg) {
	for _, rr := range m.Answer {
		rr.Header().Ttl = 86400
	}
})

// IsForwarded reports whether the relay answers name from the upstream.
func IsForwarded(ctx context.Context, relay, name string) (bool, error) {
	client := dns.Client{Timeout: replyTimeout}
	reply, _, err := client.ExchangeContext(ctx, dnstest.NewQuery(name, dns.TypeA), relay)
	if err != nil {
		return false, err
	}
	if reply.Rcode == dns.RcodeServerFailure {
		return false, fmt.Errorf("%s: SERVFAIL", name)
	}
	if len(reply.Answer) != 1 {
		return false, nil
	}
	a, ok := reply.Answer[0].(*dns.A)
	return ok && a.A.String() == dnstest.EchoIPv4, nil
}

// Sleep waits for d, and reports whether ctx has lasted.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// Hits is a measurement of cache hits.
type Hits struct {
	Upstream *dnstest.Server
	Queries  [][]byte // that the relays have cached
	Rounds   int
	Duration time.Duration // of a round
}

// Compare returns each relay's median of answers for a second of its CPU time.
// They take turns, so that a busy machine slows both alike.
func (h Hits) Compare(a, b *relayproc.Process) (rateA, rateB float64, err error) {
	var rates [2][]float64
	for range h.Rounds {
		for i, relay := range []*relayproc.Process{a, b} {
			rate, err := h.rate(relay)
			if err != nil {
				return 0, 0, err
			}
			rates[i] = append(rates[i], rate)
		}
	}
	return report.Median(rates[0]), report.Median(rates[1]), nil
}

// rate returns the answers for each second of the relay's CPU time.
func (h Hits) rate(relay *relayproc.Process) (float64, error) {
	asked := h.Upstream.Stats().Queries
	before, err := relay.Usage()
	if err != nil {
		return 0, err
	}
	answers, err := askFor(h.Duration, relay.Addr, h.Queries)
	if err != nil {
		return 0, err
	}
	after, err := relay.Usage()
	if err != nil {
		return 0, err
	}
	if misses := h.Upstream.Stats().Queries - asked; misses > answers/1000 { // allows for probes
		return 0, fmt.Errorf("%d of %d queries missed the cache", misses, answers)
	}
	if after.CPU == before.CPU {
		return 0, errors.New("too little CPU time to measure: raise -duration")
	}
	return float64(answers) / (after.CPU - before.CPU).Seconds(), nil
}

func askFor(duration time.Duration, relay string, queries [][]byte) (answers int, err error) {
	end := time.Now().Add(duration)
	return ask(relay, func(sent int) []byte {
		if !time.Now().Before(end) {
			return nil
		}
		return queries[sent%len(queries)]
	})
}

// Numbered returns a query for the i-th of endless names under bench.example.
func Numbered(i int) []byte {
	return dnstest.PackQuery(fmt.Sprintf("host-%d.bench.example", i), dns.TypeA)
}

// AskNumbered asks once for each name from first up to end.
func AskNumbered(relay string, first, end int) error {
	_, err := ask(relay, func(sent int) []byte {
		if first+sent == end {
			return nil
		}
		return Numbered(first + sent)
	})
	return err
}

// ask sends what next returns until that is nil, a few queries at a time, and
// counts the answers, which must hold dnstest.EchoIPv4.
func ask(relay string, next func(sent int) []byte) (answers int, err error) {
	conn, err := net.Dial("udp", relay)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	want := netip.MustParseAddr(dnstest.EchoIPv4).AsSlice()
	buf := make([]byte, dns.MinMsgSize)
	for sent := 0; ; answers++ {
		for ; sent < answers+inFlight; sent++ {
			query := next(sent)
			if query == nil {
				break
			}
			if _, err := conn.Write(query); err != nil {
				return 0, err
			}
		}
		if answers == sent {
			return answers, nil
		}
		if answers%inFlight == 0 {
			if err := conn.SetDeadline(time.Now().Add(replyTimeout)); err != nil {
				return 0, err
			}
		}
		n, err := conn.Read(buf)
		if err != nil {
			return 0, err
		}
		if !bytes.Contains(buf[:n], want) {
			return 0, fmt.Errorf("a reply lacks the expected address: %x", buf[:n])
		}
	}
}

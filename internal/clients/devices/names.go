package devices

import (
	"context"
	"net/netip"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/miekg/dns"
)

const (
	maxNameLength = 64 // characters

	maxLookups    = 4 // PTR queries at once
	lookupTimeout = 2 * time.Second
	// A name is asked for again after ptrRefresh, and the lack of one after ptrRetry.
	ptrRefresh = time.Hour
	ptrRetry   = 10 * time.Minute
)

// cleanName makes a short line of printable text of what a stranger calls itself.
func cleanName(name string) string {
	var clean []rune
	for _, r := range strings.TrimSuffix(name, ".") {
		if r != utf8.RuneError && strconv.IsPrint(r) && len(clean) < maxNameLength {
			clean = append(clean, r)
		}
	}
	return strings.TrimSpace(string(clean))
}

// An Exchange sends a query for a reverse name. It returns no reply, and no error, if
// there is no server that may hear of that name.
type Exchange func(ctx context.Context, query *dns.Msg) (*dns.Msg, error)

type ptrResult struct {
	addr   netip.Addr
	of     *address // or the name would go to the address's next owner
	name   string
	failed bool
}

// startLookups asks for the names that are due, as far as there is room.
func (w *watch) startLookups(ctx context.Context, now time.Time) {
	for _, d := range w.published {
		for _, addr := range d.Addrs {
			if w.lookups == maxLookups {
				return
			}
			a := w.table.addrs[addr]
			if a == nil || now.Before(a.ptrDue) || d.Name != "" && d.Name != a.ptrName || addr.Is6() && addr.IsLinkLocalUnicast() {
				continue
			}
			w.lookups, a.ptrDue = w.lookups+1, now.Add(ptrRetry)
			w.running.Go(func() {
				name, ok := lookUp(ctx, w.opts.Exchange, addr)
				w.names <- ptrResult{addr, a, name, !ok}
			})
		}
	}
}

// takeName keeps the old name through an outage of the server.
func (w *watch) takeName(r ptrResult, now time.Time) {
	if w.lookups--; r.failed || w.table.addrs[r.addr] != r.of {
		return
	}
	if r.name != "" {
		r.of.ptrDue = now.Add(ptrRefresh)
	}
	if r.name != r.of.ptrName {
		r.of.ptrName, w.table.changed = r.name, true
	}
}

// lookUp follows no alias to another server, which might be a public one.
func lookUp(ctx context.Context, exchange Exchange, addr netip.Addr) (name string, ok bool) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	reverse, _ := dns.ReverseAddr(addr.String())
	reply, err := exchange(ctx, new(dns.Msg).SetQuestion(reverse, dns.TypePTR))
	if reply == nil || err != nil {
		return "", err == nil
	}
	for _, rr := range reply.Answer {
		if ptr, ok := rr.(*dns.PTR); ok {
			return cleanName(ptr.Ptr), true
		}
	}
	return "", reply.Rcode == dns.RcodeSuccess || reply.Rcode == dns.RcodeNameError
}

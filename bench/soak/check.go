package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"
)

const (
	maxDatagram = 1232
	// errorRoom is what an Extended Error may add to an answer.
	errorRoom = 300
)

var (
	errServfail     = errors.New("SERVFAIL")
	errMisdelivered = errors.New("a reply for another query")
)

// blocking is what the rules that people make had to do with a query.
type blocking int

const (
	mustPass blocking = iota
	mustBlock
	mayBlock // its rule was changing
)

// A query is a question as one client puts it.
type query struct {
	question
	msg        *dns.Msg
	overUDP    bool
	restricted bool // the client has a blocklist of its own
	rule       blocking
	minNetwork int // the last that the relay was known to be on
}

// check returns the reply if it is the right one. The error is errServfail only where an upstream has a part.
func (q query) check(raw []byte) (*dns.Msg, error) {
	reply := new(dns.Msg)
	if err := reply.Unpack(raw); err != nil {
		return nil, fmt.Errorf("%w in %x", err, raw)
	}
	err := q.checkEnvelope(reply, len(raw))
	if err == nil {
		err = q.checkContent(reply)
	}
	if err == nil && reply.AuthenticatedData && !q.wantsAD() {
		err = errors.New("AD is set")
	}
	if err != nil {
		return nil, fmt.Errorf("%w\n%.1000s", err, reply)
	}
	return reply, nil
}

func (q query) checkEnvelope(reply *dns.Msg, size int) error {
	asked, got := q.msg.IsEdns0(), reply.IsEdns0()
	switch {
	case reply.Id != q.msg.Id || !slices.Equal(reply.Question, q.msg.Question): // which compares the case too
		return errMisdelivered
	case !reply.Response || !reply.RecursionAvailable || !reply.RecursionDesired || reply.CheckingDisabled != q.cd:
		return errors.New("wrong flags")
	case (asked == nil) != (got == nil) || got != nil && got.Do() != q.do:
		return errors.New("EDNS is not as in the query")
	case size > q.room():
		return fmt.Errorf("%d bytes, where %d fit", size, q.room())
	}
	return nil
}

func (q query) room() int {
	if !q.overUDP {
		return dns.MaxMsgSize
	}
	if opt := q.msg.IsEdns0(); opt != nil {
		return min(max(int(opt.UDPSize()), dns.MinMsgSize), maxDatagram)
	}
	return dns.MinMsgSize
}

func (q query) checkContent(reply *dns.Msg) error {
	switch {
	case q.kind == local:
		want := new(dns.Msg)
		if q.qtype == dns.TypeA {
			want.Answer = []dns.RR{&dns.A{Hdr: q.header(q.name(), dns.TypeA), A: q.localAddress()}}
		}
		return compare(reply, want)
	case q.kind == blocked, q.kind == restricted && q.restricted, q.rule == mustBlock:
		return checkBlock(reply)
	case (q.kind == passing || q.kind == fetched || q.rule == mayBlock) && isBlock(reply):
		return checkBlock(reply)
	case q.kind == bogus && !q.cd:
		return checkBogus(reply)
	case isServfail(reply):
		return errServfail
	case q.kind == nearby && reply.Rcode == dns.RcodeNameError:
		return fmt.Errorf("%w, or as good as: the relay knows of no network", errServfail)
	case q.kind == nearby && networkOf(reply) < q.minNetwork:
		return fmt.Errorf("from network %d, though the relay has been on %d", networkOf(reply), q.minNetwork)
	case q.kind == cloaked:
		return checkBlock(reply)
	case q.kind == restricted && isBlock(reply):
		return fmt.Errorf("%w: blocked by another client's list", errMisdelivered)
	case q.wantsAD() && !reply.AuthenticatedData:
		return errors.New("AD is not set")
	}
	if q.kind == nearby {
		q.network = networkOf(reply)
	}
	want := q.reply(q.msg)
	rotateLike(want.Answer, reply.Answer)
	if !reply.Truncated {
		return compare(reply, want)
	}
	if size := want.Len(); size+errorRoom <= q.room() {
		return fmt.Errorf("truncated, though its %d bytes fit", size)
	}
	want.Answer = want.Answer[:min(len(reply.Answer), len(want.Answer))]
	return compare(reply, want)
}

// rotateLike starts the addresses in want with the one that got starts with, as a cache may.
func rotateLike(want, got []dns.RR) {
	isAddress := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeA || rr.Header().Rrtype == dns.TypeAAAA }
	first := slices.IndexFunc(want, isAddress)
	if first < 0 || first >= len(got) {
		return
	}
	addrs := want[first:]
	if end := slices.IndexFunc(addrs, func(rr dns.RR) bool { return !isAddress(rr) }); end >= 0 {
		addrs = addrs[:end]
	}
	if i := slices.IndexFunc(addrs, func(rr dns.RR) bool { return dns.IsDuplicate(rr, got[first]) }); i > 0 {
		copy(addrs, slices.Concat(addrs[i:], addrs[:i]))
	}
}

func isServfail(reply *dns.Msg) bool {
	return reply.Rcode == dns.RcodeServerFailure && len(reply.Answer) == 0
}

// isBlock relies on the upstreams having records for every name that a list may block.
func isBlock(reply *dns.Msg) bool { return reply.Rcode == dns.RcodeNameError && len(reply.Answer) == 0 }

func checkBlock(reply *dns.Msg) error {
	if !isBlock(reply) {
		return errors.New("not blocked")
	} else if reply.AuthenticatedData {
		return errors.New("a block with AD")
	}
	return nil
}

func compare(reply, want *dns.Msg) error {
	if reply.Rcode != want.Rcode {
		return fmt.Errorf("want %s", dns.RcodeToString[want.Rcode])
	}
	got, wanted := reply.Answer, want.Answer
	if len(want.Ns) > 0 {
		got, wanted = slices.Concat(got, reply.Ns), slices.Concat(wanted, want.Ns)
	}
	if len(got) != len(wanted) {
		return fmt.Errorf("%d records, want %d", len(got), len(wanted))
	}
	for i, rr := range wanted {
		if ttl := got[i].Header().Ttl; !dns.IsDuplicate(got[i], rr) || ttl > rr.Header().Ttl && ttl != staleTTL {
			return fmt.Errorf("record %d is not %s", i, rr)
		}
	}
	return nil
}

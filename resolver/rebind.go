package resolver

import (
	"net"
	"net/netip"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
	"github.com/dnsrelay/dnsrelay/wire"
)

var errRebind = wire.ExtendedError{Code: wire.ErrorBlocked, Text: "rebind protection removed a private address"}

// preventRebinding removes the records that hold private addresses, through
// which a web page could reach devices behind the firewall.
func (d *draft) preventRebinding() {
	var changed []wire.Type
	d.kept = slices.DeleteFunc(d.kept, func(rec record) bool {
		drop := d.hasRebindTarget(rec)
		if drop && !slices.Contains(changed, rec.Type) {
			changed = append(changed, rec.Type)
		}
		return drop
	})
	if len(changed) == 0 {
		return
	}
	// An RRset that has lost a record no longer matches its signatures.
	d.kept = slices.DeleteFunc(d.kept, func(rec record) bool {
		return rec.Type == wire.TypeRRSIG && slices.Contains(changed, d.rrsetType(rec))
	})
	d.authentic, d.note = false, errRebind
	d.answered = slices.ContainsFunc(d.kept, func(rec record) bool { return rec.Type == d.question.Type })
	if !d.answered {
		d.outcome = Blocked
		d.keepAuthority() // the answer is now negative, so it needs the SOA
	}
}

// withoutRebinding applies rebind protection to the answer to q from a table or
// a route that is exempt, for when a stranger's alias has led there.
func withoutRebinding(q wire.Question, res result) result {
	d := drafts.Get().(*draft)
	defer drafts.Put(d)
	d.question, d.msg, d.note, d.outcome = q, q.AppendReply(nil, res.answer), wire.ExtendedError{}, res.outcome
	err := d.response.Parse(d.msg)
	if err == nil {
		err = d.scrub()
	}
	if err == nil {
		if d.preventRebinding(); d.note != errRebind {
			return res
		}
		res.outcome, res.reason = d.outcome, d.note.Text
		res.answer, err = d.pack()
	}
	if err != nil {
		res, _ = failure(wire.ExtendedError{Text: err.Error()})
	}
	return res
}

func (d *draft) hasRebindTarget(rec record) bool {
	switch uint16(rec.Type) {
	case dns.TypeA, dns.TypeAAAA:
		return isRebindTarget(d.msg[rec.Data:rec.End])
	case dns.TypeSVCB, dns.TypeHTTPS:
		header := dns.RR_Header{Rrtype: dns.TypeSVCB, Rdlength: uint16(rec.End - rec.Data)}
		rr, _, err := dns.UnpackRRWithHeader(header, d.msg[:rec.End], rec.Data)
		// A record that cannot be parsed counts too, as a more lenient client may find a hint in it.
		service, ok := rr.(*dns.SVCB)
		return err != nil || !ok || slices.ContainsFunc(service.Value, hintsAtRebindTarget)
	}
	return false
}

func hintsAtRebindTarget(param dns.SVCBKeyValue) bool {
	switch param := param.(type) {
	case *dns.SVCBIPv4Hint:
		return slices.ContainsFunc(param.Hint, isRebindTarget)
	case *dns.SVCBIPv6Hint:
		return slices.ContainsFunc(param.Hint, isRebindTarget)
	}
	return false
}

// isRebindTarget counts data of the wrong size too, as a client may use a part of it.
func isRebindTarget(ip net.IP) bool {
	addr, ok := netip.AddrFromSlice(ip)
	return !ok || addrclass.IsRebindTarget(addr)
}

package dnssectest

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// Query packs a question such as "www.bank.nsec. A", which any of +do, +cd and +ad may follow.
func Query(question string) []byte {
	q := parseQuestion(question)
	m := dnstest.NewQuery(q.Name, q.Qtype).SetEdns0(dns.DefaultMsgSize, strings.Contains(question, "+do"))
	m.CheckingDisabled, m.AuthenticatedData = strings.Contains(question, "+cd"), strings.Contains(question, "+ad")
	return dnstest.Pack(m)
}

func parseQuestion(text string) dns.Question {
	fields := strings.Fields(text)
	t, known := dns.StringToType[fields[1]]
	if !known {
		_, _ = fmt.Sscanf(fields[1], "TYPE%d", &t) // a slip asks for type 0, which no test passes with
	}
	return dns.Question{Name: fields[0], Qtype: t, Qclass: dns.ClassINET}
}

// Ask sends a [Query] to a server.
func Ask(t *testing.T, server netip.AddrPort, question string) Verdict {
	t.Helper()
	reply, err := exchange(server, Query(question))
	if err != nil {
		t.Fatalf("%s: %v", question, err)
	}
	return Read(t, reply)
}

func exchange(server netip.AddrPort, query []byte) ([]byte, error) {
	conn, err := dns.DialTimeout("tcp", server.String(), dnstest.Timeout)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(dnstest.Timeout))
	if _, err := conn.Write(query); err != nil {
		return nil, err
	}
	return dnstest.ReadFrame(conn.Conn)
}

// A Verdict is what a client makes of a reply.
type Verdict struct {
	*dns.Msg
	// Data is the rcode and the answer's records, without their TTLs, order and signatures.
	Data string
}

// Read parses a reply.
func Read(t *testing.T, reply []byte) Verdict {
	t.Helper()
	m, err := unpack(reply)
	if err != nil {
		t.Fatalf("bad reply %x: %v", reply, err)
	}
	var lines []string
	for _, rr := range clone(m.Answer) {
		if rr.Header().Ttl = 0; rr.Header().Rrtype != dns.TypeRRSIG {
			lines = append(lines, strings.ToLower(strings.Join(strings.Fields(rr.String()), " ")))
		}
	}
	slices.Sort(lines)
	return Verdict{m, fmt.Sprintf("%s %q", dns.RcodeToString[m.Rcode], slices.Compact(lines))}
}

// Failed reports whether the client got an error in place of an answer.
func (v Verdict) Failed() bool { return v.Rcode != dns.RcodeSuccess && v.Rcode != dns.RcodeNameError }

// String is equal for verdicts that agree.
func (v Verdict) String() string {
	switch {
	case v.Failed():
		return "failed"
	case v.AuthenticatedData:
		return "secure " + v.Data
	}
	return "insecure " + v.Data
}

// HasSignatures reports whether there is an RRSIG in any section.
func (v Verdict) HasSignatures() bool {
	return slices.ContainsFunc(slices.Concat(v.Answer, v.Ns, v.Extra), func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG })
}

// unpack keeps as bytes the records that miekg/dns would change or refuse.
func unpack(msg []byte) (*dns.Msg, error) {
	const headerSize, countsAt, fixedSize = 12, 6, 10
	be := binary.BigEndian
	_, off, err := dns.UnpackDomainName(msg, headerSize)
	if err != nil {
		return nil, err
	}
	off += 4
	m, head := new(dns.Msg), slices.Clone(msg[:off])
	clear(head[countsAt:headerSize])
	if err := m.Unpack(head); err != nil {
		return nil, err
	}
	for i, section := range []*[]dns.RR{&m.Answer, &m.Ns, &m.Extra} {
		for range be.Uint16(msg[countsAt+2*i:]) {
			name, at, err := dns.UnpackDomainName(msg, off)
			if err != nil {
				return nil, err
			}
			var rr dns.RR
			if t := be.Uint16(msg[at:]); t == dns.TypeCAA || t == dns.TypeURI || t == dns.TypeHTTPS {
				off = at + fixedSize + int(be.Uint16(msg[at+fixedSize-2:]))
				header := dns.RR_Header{Name: name, Rrtype: t, Class: be.Uint16(msg[at+2:]), Ttl: be.Uint32(msg[at+4:])}
				rr = &dns.RFC3597{Hdr: header, Rdata: hex.EncodeToString(msg[at+fixedSize : off])}
			} else if rr, off, err = dns.UnpackRR(msg, off); err != nil {
				return nil, err
			}
			*section = append(*section, rr)
		}
	}
	return m, nil
}

// Differs reports whether our verdict on one of the [Questions] is meant not to be Unbound's.
func Differs(question string) bool {
	// Unbound can check Ed448. It heeds the REVOKE bit only in trust anchors (RFC 5011, section 2.1).
	return strings.Contains(question, "ed448.") || strings.Contains(question, "revoked.") || asksForMadeUpAlias(question)
}

// asksForMadeUpAlias is true of a CNAME under a DNAME, for which Unbound 1.17 fails.
func asksForMadeUpAlias(question string) bool {
	return strings.HasPrefix(question, "www.dname.") && strings.Contains(question, " CNAME")
}

// Compare fails the test unless our reply to one of the [Questions] is as good as Unbound's.
func Compare(t *testing.T, question string, ours, unbound Verdict) {
	t.Helper()
	if strings.Contains(question, " ANY") && len(ours.Answer) > 0 { // any of the name's RRsets will do
		unbound.Data = ours.Data
	}
	want := unbound.String()
	switch fromParent := strings.Contains(question, " DS"); {
	case strings.Contains(question, "+cd"), strings.Contains(question, "ed448.") && !fromParent:
		want = "insecure " + unbound.Data
	case strings.Contains(question, "revoked.") && !fromParent:
		want = "failed"
	case asksForMadeUpAlias(question) && unbound.Failed() && len(ours.Answer) >= 2:
		return
	}
	if ours.String() != want {
		t.Errorf("%s\n got %s\nwant %s", question, ours, want)
	}
	asked := strings.Contains(question, "+do") || strings.Contains(question, " RRSIG") || strings.Contains(question, " ANY +cd")
	if !ours.Failed() && ours.HasSignatures() != (asked && unbound.HasSignatures()) {
		t.Errorf("%s: got signatures: %t", question, ours.HasSignatures())
	}
}

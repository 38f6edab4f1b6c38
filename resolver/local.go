package resolver

import (
	"encoding/binary"
	"net/netip"
	"path/filepath"
	"strings"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/netx/arpa"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A BlockMode is the reply that a blocked name gets.
type BlockMode uint8

// The block modes. Each also gives the Extended Error "Blocked".
const (
	BlockNXDomain BlockMode = iota // the name does not exist
	BlockNull                      // its addresses are 0.0.0.0 and ::
	BlockRefused                   // REFUSED
)

var (
	nullAddrs     = []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}
	loopbackAddrs = []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}
	localhost     = wire.Name("\x09localhost\x00")
)

// answerFromHosts answers q if the hosts trie has its name, or the address of a PTR query.
func (c *call) answerFromHosts(q wire.Question) (res result, ok bool) {
	match := c.filter.lookup(q.Name, q.Type)
	switch c.allowlisted = match.Allowed(); {
	case len(match.Addrs()) > 0:
		c.buildAddresses(q, match.Addrs())
		return c.builtResult(Local, match.Source(), ""), true
	case !c.allowlisted && c.filter.isCanary(q.Name):
		c.buildNegative(q, wire.NXDomain) // whatever the block mode, as this is the reply that Firefox looks for
		return c.builtResult(Blocked, sourceBuiltIn, reasonCanary), true
	case match.Blocked():
		return c.blocked(match, ""), true
	}
	if q.Type == wire.TypePTR {
		if _, addr := arpa.Parse(q.Name); addr.IsValid() {
			if name, match := c.opts.Hosts.Reverse(addr); name != nil {
				c.buildPTR(name)
				return c.builtResult(Local, match.Source(), ""), true
			}
		}
	}
	return result{}, false
}

// answerSpecialUse answers a special-use name, such as localhost.
func (c *call) answerSpecialUse(q wire.Question, use specialUse) result {
	reason := "a name with a special use"
	switch {
	case use == loopback:
		c.buildAddresses(q, loopbackAddrs)
	case use == loopbackReverse && q.Type == wire.TypePTR:
		c.buildPTR(localhost)
	case use == loopbackReverse, use == empty:
		c.buildNegative(q, wire.NoError)
	case use == private:
		reason = "a private name, and no upstream is at a private address"
		fallthrough
	default:
		c.buildNegative(q, wire.NXDomain)
	}
	return c.builtResult(Local, sourceBuiltIn, reason)
}

func (c *call) blocked(rule hosts.Match, reason string) result {
	q := c.query.Question()
	switch c.opts.BlockMode {
	case BlockNull:
		c.buildAddresses(q, nullAddrs)
	case BlockRefused:
		c.builder.Reset(wire.Refused, false)
	default:
		c.buildNegative(q, wire.NXDomain)
	}
	c.builder.AddError(wire.ExtendedError{Code: wire.ErrorBlocked, Text: publicName(rule.Source())})
	return c.builtResult(Blocked, rule.Source(), reason)
}

// publicName returns the name of a list as clients see it. A file's directory is left
// out, as it tells of the server's layout.
func publicName(source string) string {
	if strings.Contains(source, "://") {
		return source
	}
	return filepath.Base(source)
}

// buildAddresses builds an answer from those of addrs that are of the type asked.
func (c *call) buildAddresses(q wire.Question, addrs []netip.Addr) {
	c.builder.Reset(wire.NoError, false)
	found := false
	for _, addr := range addrs {
		bytes := addr.As16()
		rtype, data := wire.TypeAAAA, bytes[:]
		if addr.Is4() {
			rtype, data = wire.TypeA, bytes[12:]
		}
		if q.Type == rtype || q.Type == wire.TypeANY {
			c.builder.Add(wire.AnswerSection, 0, rtype, c.localTTL(), data)
			found = true
		}
	}
	if !found {
		c.buildNegative(q, wire.NoError)
	}
}

func (c *call) buildPTR(target wire.Name) {
	c.builder.Reset(wire.NoError, false)
	c.builder.Add(wire.AnswerSection, 0, wire.TypePTR, c.localTTL(), target)
}

// soaStart is the data of a synthesized SOA up to its MINIMUM, with the names and
// timers of RFC 6303, section 3.
const soaStart = "\x09localhost\x00" + "\x06nobody\x07invalid\x00" +
	"\x00\x00\x00\x01" + "\x00\x00\x0e\x10" + "\x00\x00\x04\xb0" + "\x00\x09\x3a\x80"

// buildNegative builds an empty answer, with an SOA that tells how long to cache it.
func (c *call) buildNegative(q wire.Question, rcode wire.Rcode) {
	zone := q.Name
	if rcode == wire.NXDomain || q.Type == wire.TypeSOA {
		zone = zone.Parent() // a name that owned the SOA would contradict the answer
	}
	var soa [len(soaStart) + 4]byte
	binary.BigEndian.PutUint32(soa[copy(soa[:], soaStart):], c.localTTL())
	c.builder.Reset(rcode, false)
	c.builder.Add(wire.AuthoritySection, len(q.Name)-len(zone), wire.TypeSOA, c.localTTL(), soa[:])
}

func (c *call) localTTL() uint32 { return seconds(c.opts.LocalTTL) }

package resolver

import (
	"encoding/binary"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/hosts"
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

// answerFromHosts answers c.question if the hosts trie has its name, or the address of a PTR query.
func (c *call) answerFromHosts() (res result, ok bool) {
	q := c.question
	match, answers := c.matchHosts()
	switch {
	case answers:
		c.buildFromTable(match)
		return c.builtResult(Local, match.Source(), ""), true
	case c.aliases.followed == 0 && !match.Allowed() && c.filter.isCanary(q.Name):
		c.buildNegative(wire.NXDomain) // whatever the block mode, as this is the reply that Firefox looks for
		return c.builtResult(Blocked, sourceBuiltIn, reasonCanary), true
	case match.Blocked():
		return c.blocked(match, c.ruleFor(q.Name, hosts.EveryType).Blocked(), ""), true
	}
	if q.Type == wire.TypePTR {
		if name, match := c.opts.reverse(q.Name); name != nil {
			c.buildPTR(name)
			return c.builtResult(Local, match.Source(), ""), true
		}
	}
	return result{}, false
}

// matchHosts returns the rule for c.question, and whether it is a table's that answers it.
func (c *call) matchHosts() (match hosts.Match, answers bool) {
	q := c.question
	if c.aliases.followed > 0 { // the filter has seen it as an alias
		match = c.opts.Hosts.Local(q.Name, q.Type)
	} else {
		match = c.ruleFor(q.Name, q.Type)
	}
	if match == (hosts.Match{}) && c.filter.client.Rewrites == nil { // as for most names
		return match, false
	}
	if answers = c.tableAnswers(match, q.Name); answers || match.Blocked() {
		return match, answers
	}
	if rewrite := c.filter.rewrite(q); hasRecords(rewrite) {
		return rewrite, true
	}
	return match, false
}

// ruleFor returns the rule that decides a name for this client.
func (c *call) ruleFor(name wire.Name, t wire.Type) hosts.Match {
	match := c.filter.lookup(name, t)
	if match != (hosts.Match{}) && c.opts.isRoutedPast(match, name) {
		return c.filter.blockOrAllow(name, t)
	}
	return match
}

// answerSpecialUse answers a special-use name, such as localhost.
func (c *call) answerSpecialUse(use specialUse) result {
	reason := "a name with a special use"
	switch {
	case use == loopback:
		c.buildAddresses(loopbackAddrs)
	case use == loopbackReverse && c.question.Type == wire.TypePTR:
		c.buildPTR(localhost)
	case use == loopbackReverse, use == empty:
		c.buildNegative(wire.NoError)
	case use == private:
		reason = "a private name, and no upstream is at a private address"
		fallthrough
	default:
		c.buildNegative(wire.NXDomain)
	}
	return c.builtResult(Local, sourceBuiltIn, reason)
}

// blocked returns the reply for the name asked. NXDOMAIN denies every type, and
// resolvers take it so (RFC 8020), so it is only for a name that is blocked whole.
func (c *call) blocked(rule hosts.Match, whole bool, reason string) result {
	c.question, c.aliases.followed = c.query.Question(), 0
	switch {
	case c.opts.BlockMode == BlockNull:
		c.buildAddresses(nullAddrs)
	case c.opts.BlockMode == BlockRefused:
		c.builder.Reset(wire.Refused, false)
	case whole:
		c.buildNegative(wire.NXDomain)
	default:
		c.buildNegative(wire.NoError)
	}
	c.builder.AddError(wire.ExtendedError{Code: wire.ErrorBlocked, Text: publicName(rule.Source())})
	return c.builtResult(Blocked, rule.Source(), reason)
}

func (c *call) blockedType() result {
	c.buildNegative(wire.NoError)
	c.builder.AddError(wire.ExtendedError{Code: wire.ErrorBlocked, Text: reasonType})
	return c.builtResult(Blocked, sourceBuiltIn, reasonType)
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
func (c *call) buildAddresses(addrs []netip.Addr) {
	c.builder.Reset(wire.NoError, false)
	if !c.addAddresses(addrs, hosts.Match{}) {
		c.buildNegative(wire.NoError)
	}
}

// addAddresses adds those of addrs that are of the type asked, and reports whether there
// are any. A table may give them a TTL.
func (c *call) addAddresses(addrs []netip.Addr, table hosts.Match) (found bool) {
	// Debian's /etc/hosts gives the machine's own name 127.0.1.1, which leads others astray.
	noLoopback := c.client.IsValid() && !c.client.IsLoopback() && slices.ContainsFunc(addrs, netip.Addr.IsGlobalUnicast)
	ttl4, ttl6 := c.ttlOf(table, wire.TypeA), c.ttlOf(table, wire.TypeAAAA)
	for _, addr := range addrs {
		bytes := addr.As16()
		rtype, ttl, data := wire.TypeAAAA, ttl6, bytes[:]
		if addr.Is4() {
			rtype, ttl, data = wire.TypeA, ttl4, bytes[12:]
		}
		if (c.question.Type == rtype || c.question.Type == wire.TypeANY) && (!noLoopback || !addr.IsLoopback()) {
			c.builder.Add(wire.AnswerSection, 0, rtype, ttl, data)
			found = true
		}
	}
	return found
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
func (c *call) buildNegative(rcode wire.Rcode) {
	q := c.question
	zone, ttl := q.Name, negativeTTLFor(q.Name, c.localTTL())
	if rcode == wire.NXDomain || q.Type == wire.TypeSOA {
		zone = zone.Parent() // a name that owned the SOA would contradict the answer
	}
	var soa [len(soaStart) + 4]byte
	binary.BigEndian.PutUint32(soa[copy(soa[:], soaStart):], ttl)
	c.builder.Reset(rcode, false)
	c.builder.Add(wire.AuthoritySection, len(q.Name)-len(zone), wire.TypeSOA, ttl, soa[:])
}

func (c *call) localTTL() uint32 { return seconds(c.opts.LocalTTL) }

package reader

import (
	"bytes"
	"net/netip"
	"unsafe"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/internal/netx/addrclass"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	skipNoAddress  SkipReason = `expected "IP name" or "name IP", or a record such as "name CNAME target"`
	skipBadAddress SkipReason = "the IP address is not valid"
	skipNoName     SkipReason = "the address has no name"
	skipTrailing   SkipReason = `there is more after "name IP"; a comment starts with #`
)

const warnResolvConf Warning = `this gives a host named "nameserver" an address; the servers of a resolv.conf go in --upstream`

func (p *parser) isHosts() bool { return !p.alone && looksLikeAddr(p.field) }

func (p *parser) isNameFirstHosts() bool {
	second, _ := cutField(cutComment(p.rest, '#'))
	return looksLikeAddr(second) && string(p.field) != "nameserver" // which is from a resolv.conf
}

// readTableHosts reads a hosts line of a table.
func (p *parser) readTableHosts() SkipReason {
	bad := p.readAddrAndNames(cutComment(p.text, '#'))
	p.addAddr(p.lastAddr.addr)
	if string(p.field) == "nameserver" {
		p.warning = warnResolvConf
	}
	return bad
}

// readHosts reads a hosts line of a list, which blocks whatever its address.
func (p *parser) readHosts() SkipReason {
	bad := p.readAddrAndNames(cutComment(cutComment(cutComment(p.text, '#'), ';'), '!'))
	kept := p.rule.Targets[:0]
	for _, t := range p.rule.Targets {
		if string(t.Name) == "\x01-\x00" { // a lone dash starts a remark, whose words are not names
			break
		}
		if !isPreamble(t.Name) {
			kept = append(kept, t)
		}
	}
	if p.rule.Targets = kept; len(kept) > 0 {
		p.noteAddr(p.lastAddr.addr)
	}
	return bad
}

// noteAddr is for the address on a line of a list, which blocks whatever that is. One
// in a LAN suggests that the line was meant for a table.
func (p *parser) noteAddr(addr netip.Addr) {
	if p.kind == Blocklist && !addr.IsUnspecified() && !addr.IsLoopback() && addrclass.IsPrivate(addr) {
		p.lanAddr = addr
	}
}

// noteAddrText is [parser.noteAddr] for text that may be an address.
func (p *parser) noteAddrText(text []byte) {
	if p.lastAddr.is(text) || looksLikeAddr(text) && p.lastAddr.parse(text) {
		p.noteAddr(p.lastAddr.addr)
	}
}

// readAddrAndNames reads "IP name..." or "name IP", trimmed and without its comment.
func (p *parser) readAddrAndNames(text []byte) SkipReason {
	addr, names := cutField(text)
	if !p.lastAddr.is(addr) && !looksLikeAddr(addr) {
		second, rest := cutField(names)
		switch {
		case !looksLikeAddr(second):
			return skipNoAddress
		case len(rest) > 0:
			return skipTrailing
		}
		addr, names = second, addr
	}
	switch {
	case !p.lastAddr.is(addr) && !p.lastAddr.parse(addr):
		return skipBadAddress
	case len(names) == 0:
		return skipNoName
	case p.lastAddr.addr.IsUnspecified() && bytes.Equal(names, addr):
		return "" // published tables open with "0.0.0.0 0.0.0.0", which says nothing
	}
	for len(names) > 0 {
		name, rest := cutField(names)
		scope := rule.Exact
		if names = rest; hasPrefix(name, "*.") {
			name, scope = name[2:], rule.Subtree
		}
		if bad := p.addTarget(name, scope); bad != "" && looksLikeAddr(name) {
			return skipNumeric
		} else if bad != "" {
			return bad
		}
	}
	return ""
}

// A cachedAddr is the last address parsed. Most lines repeat it.
type cachedAddr struct {
	addr netip.Addr
	text []byte
}

func (c *cachedAddr) is(text []byte) bool { return len(text) > 0 && bytes.Equal(text, c.text) }

// parse reports whether text is an address. It drops the zone, which DNS cannot
// carry, and takes an IPv4-mapped address as IPv4.
func (c *cachedAddr) parse(text []byte) bool {
	bare, _, _ := bytes.Cut(text, []byte("%"))
	// Converting to a string would allocate on every line. Only the error and
	// the zone could keep the text, and neither is kept.
	addr, err := netip.ParseAddr(unsafe.String(unsafe.SliceData(bare), len(bare)))
	if err == nil {
		c.addr, c.text = addr.Unmap(), append(c.text[:0], text...)
	}
	return err == nil
}

// isPreamble reports whether name is one of those that open a system's hosts file.
func isPreamble(name wire.Name) bool {
	switch string(name.Label()) {
	case "localhost", "localhost4", "localhost6":
		parent := name.Parent()
		return parent.IsRoot() || hasPrefix(parent.Label(), "localdomain") && parent.Parent().IsRoot()
	case "local", "localdomain", "broadcasthost", "ip6-localhost", "ip6-loopback", "ip6-localnet",
		"ip6-mcastprefix", "ip6-allnodes", "ip6-allrouters", "ip6-allhosts":
		return name.Parent().IsRoot()
	}
	return false
}

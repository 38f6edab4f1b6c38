package reader

import (
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// tableSyntaxes is [listSyntaxes] for a table. read gives the parser's rule its
// names, and its addresses or records.
var tableSyntaxes = []syntax{
	{"hosts", (*parser).isHosts, (*parser).readTableHosts},
	{"dnsmasq", (*parser).isDnsmasqRecord, (*parser).readDnsmasqRecord},
	{"adblock", (*parser).isTableRewrite, (*parser).readTableRewrite},
	{"zone", (*parser).isZoneLine, (*parser).readZoneLine},
	{"dnscrypt", (*parser).isCloaking, (*parser).readCloaking},
	{"hosts", func(*parser) bool { return true }, (*parser).readTableHosts},
}

// readTable hands the current line to the reader of its syntax.
func (p *parser) readTable() (name string, bad SkipReason) {
	p.field, p.rest = cutField(p.text)
	p.alone = len(p.rest) == 0
	name, bad = p.readFirstOf(tableSyntaxes)
	if r := &p.rule; r.Action == rule.TableBlock {
		// Published tables open with "0.0.0.0 localhost", and do not mean it.
		r.Targets = slices.DeleteFunc(r.Targets, func(t rule.Target) bool { return isPreamble(t.Name) })
	} else {
		r.Action = rule.Answer
	}
	return name, bad
}

// addAddr gives the rule an address. In a table only an unspecified one blocks.
func (p *parser) addAddr(addr netip.Addr) {
	if addr.IsUnspecified() {
		p.rule.Action = rule.TableBlock
	} else {
		p.rule.Addrs = append(p.rule.Addrs, addr)
	}
}

// addAddrOrAlias reads text as an address if it looks like one, and otherwise as a CNAME's target.
func (p *parser) addAddrOrAlias(text []byte) SkipReason {
	if !looksLikeAddr(text) {
		return p.addRecord(wire.TypeCNAME, nil, text)
	}
	if !p.lastAddr.parse(text) {
		return skipBadAddress
	}
	p.addAddr(p.lastAddr.addr)
	return ""
}

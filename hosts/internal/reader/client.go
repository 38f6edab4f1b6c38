package reader

import (
	"bytes"
	"iter"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
)

const (
	skipClientTag  SkipReason = "$ctag is not supported; name the clients with $client"
	skipClientTerm SkipReason = "$client needs addresses, subnets or names, with | between them"
)

// readClients reads 192.0.2.0/24|~192.0.2.1|'Kim\'s laptop'.
func (p *parser) readClients(text []byte) SkipReason {
	for item := range splitUnescaped(text, '|') {
		var term rule.ClientTerm
		item, term.Not = bytes.CutPrefix(item, []byte("~"))
		if last := len(item) - 1; last > 0 && item[0] == item[last] && (item[0] == '\'' || item[0] == '"') {
			item = item[1:last]
		}
		name := unescape(item)
		if addr, err := netip.ParseAddr(name); err == nil {
			term.Subnet = netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen())
		} else if term.Subnet, err = netip.ParsePrefix(name); err != nil {
			term.Name = name
		}
		if name == "" {
			return skipClientTerm
		}
		p.rule.Clients = append(p.rule.Clients, term)
	}
	return ""
}

// splitUnescaped cuts text at each separator that has no backslash before it.
func splitUnescaped(text []byte, separator byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		start := 0
		for i := 0; i < len(text); i++ {
			switch text[i] {
			case '\\':
				i++
			case separator:
				if !yield(text[start:i]) {
					return
				}
				start = i + 1
			}
		}
		yield(text[start:])
	}
}

func unescape(text []byte) string {
	var plain []byte
	for i := 0; i < len(text); i++ {
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		plain = append(plain, text[i])
	}
	return string(plain)
}

// cutClientComment drops a comment, unless a quote after its mark shows it to be part of a name.
func cutClientComment(text []byte) []byte {
	for i := bytes.LastIndexAny(text, `'"`) + 1; i+1 < len(text); i++ {
		if isSpace(text[i]) && (text[i+1] == '#' || text[i+1] == '!') {
			return trimSpace(text[:i])
		}
	}
	return text
}

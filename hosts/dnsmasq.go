package hosts

import "bytes"

const (
	faultForwards fault = "server=/name/IP forwards a name and does not block it"
	faultDnsmasq  fault = `expected "address=/name/", with an IP address, # or nothing after it`
)

func isDnsmasq(text []byte) bool {
	key, _, ok := bytes.Cut(text, []byte("="))
	return ok && equalFold(trimSpace(key), "address", "local", "server")
}

// readDnsmasq reads option=/name/name.../value. To dnsmasq, local and server are
// one option. A # as the name is every name; as an address it is the null
// address, and as a server it means "resolve as usual", which is an exception.
func (l *listReader) readDnsmasq(text []byte) fault {
	key, text, _ := bytes.Cut(text, []byte("="))
	text, rest := cutField(trimSpace(text))
	last := bytes.LastIndexByte(text, '/')
	if last < 2 || text[0] != '/' || len(rest) > 0 && rest[0] != '#' {
		return faultDnsmasq
	}
	domains, value := text[1:last], text[last+1:]
	usual := string(value) == "#"
	blocks := len(value) == 0

	switch {
	case blocks:
	case equalFold(trimSpace(key), "address"):
		if !usual && !looksLikeAddr(value) {
			return faultDnsmasq
		}
		blocks = usual || isNullAddress(value)
	case usual && l.kind != kindNames:
		l.rule.action = actionExcept
	case l.kind == kindBlocklist:
		return faultForwards
	}
	if string(domains) == "#" {
		if !blocks {
			return faultTooWide
		}
		return l.coverEverything()
	}
	for domain := range bytes.SplitSeq(domains, []byte("/")) {
		if bad := l.addWildTarget(bytes.TrimPrefix(domain, []byte(".")), scopeSubtree); bad != "" {
			return bad
		}
	}
	return ""
}

// isNullAddress reports whether text is an address that leads nowhere.
func isNullAddress(text []byte) bool {
	return equalFold(text, "0.0.0.0", "127.0.0.1", "::", "::0", "::1")
}

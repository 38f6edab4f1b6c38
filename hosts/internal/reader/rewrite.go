package reader

import (
	"bytes"
	"cmp"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/internal/netx/rrtype"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	skipRewrite          SkipReason = "$dnsrewrite to an address, a name or a record works in a table (--hosts), as a list only blocks"
	skipRewriteForm      SkipReason = `expected an address, a name or "NOERROR;TYPE;data" after $dnsrewrite=`
	skipRewriteKeyword   SkipReason = "the keywords of $dnsrewrite are NOERROR, NXDOMAIN, REFUSED and SERVFAIL"
	skipRewriteException SkipReason = "an exception lifts only a $dnsrewrite that blocks, not one to an address, a name or a record"
	skipRewriteModifier  SkipReason = "in a table, $dnsrewrite takes no exception and no other modifier than $important"
)

// blockingRewrites are the values of $dnsrewrite that block. Each row is one reply.
var blockingRewrites = [...][]string{
	{"nxdomain", "nxdomain;;"},
	{"refused", "refused;;"},
	{"servfail", "servfail;;"},
	{"noerror", "noerror;;"},
	{"0.0.0.0", "noerror;a;0.0.0.0"},
	{"::", "noerror;aaaa;::"},
}

// blockingRewrite returns the bit of a value that blocks, or 0.
func blockingRewrite(value []byte) rule.Rewrites {
	for i, forms := range blockingRewrites {
		if equalFold(value, forms...) {
			return 1 << i
		}
	}
	return 0
}

// readRewrite reads the value of $dnsrewrite in a list.
func (p *parser) readRewrite(value []byte) SkipReason {
	if p.rule.Rewrite = blockingRewrite(value); len(value) == 0 && p.rule.IsException() {
		p.rule.Rewrite = rule.AllRewrites
	}
	switch {
	case p.rule.Rewrite != 0:
		return ""
	case p.rule.IsException():
		return skipRewriteException
	case len(value) == 0 || isKeyword(value):
		return skipRewriteKeyword
	}
	return skipRewrite
}

// isKeyword reports whether value is a word in capitals, which to AdGuard is a response code and never a name.
func isKeyword(value []byte) bool { return len(bytes.Trim(value, "ABCDEFGHIJKLMNOPQRSTUVWXYZ")) == 0 }

func (p *parser) isTableRewrite() bool { return contains(p.field, "$dnsrewrite", ",dnsrewrite") }

// readTableRewrite reads mask$dnsrewrite=value, where the value may hold spaces.
func (p *parser) readTableRewrite() SkipReason {
	text := p.text
	if !contains(text, ";TXT;", ";txt;") {
		text = cutUnquotedComment(text)
	}
	mask, value, ok := bytes.Cut(text, []byte("$dnsrewrite="))
	if !ok {
		mask, value, ok = bytes.Cut(text, []byte("$important,dnsrewrite="))
	}
	value = bytes.TrimSuffix(value, []byte(",important"))
	if !ok || hasPrefix(mask, "@@") || bytes.Count(value, []byte(",")) > bytes.Count(value, []byte(`\,`)) {
		return skipRewriteModifier
	}
	if bad := p.readMaskOrRegex(mask); bad != "" {
		return bad
	}
	fields := bytes.SplitN(bytes.ReplaceAll(value, []byte(`\,`), []byte(",")), []byte(";"), 3)
	switch {
	case blockingRewrite(value) != 0:
		p.rule.Action = rule.TableBlock
		return ""
	case isKeyword(value):
		return skipRewriteKeyword
	case len(fields) == 1:
		return p.addAddrOrAlias(value)
	case len(fields) != 3 || !equalFold(fields[0], "noerror"):
		return skipRewriteForm
	}
	switch t, ok := rrtype.ParseCommon(fields[1]); {
	case !ok:
		return skipType
	case t == typeTXT:
		return p.addText(fields[2])
	default:
		return cmp.Or(p.checkRewriteTarget(t, fields[2]), p.addRecord(t, nil, fields[2]))
	}
}

// checkRewriteTarget wants a host name in a record's data, where a zone file would take any bytes.
func (p *parser) checkRewriteTarget(t wire.Type, data []byte) SkipReason {
	var position int
	switch uint16(t) {
	case dns.TypePTR:
	case dns.TypeMX, dns.TypeSVCB, dns.TypeHTTPS:
		position = 1
	case dns.TypeSRV:
		position = 3
	default:
		return ""
	}
	fields := bytes.Fields(data)
	if position >= len(fields) || string(fields[position]) == "." {
		return ""
	}
	_, bad := p.name(fields[position])
	return bad
}

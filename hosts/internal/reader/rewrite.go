package reader

import (
	"bytes"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/internal/netx/rrtype"
)

const (
	skipRewrite         SkipReason = "$dnsrewrite to an address, a name or a record works in a table (--hosts), as a list only blocks"
	skipRewriteForm     SkipReason = `expected an address, a name or "NOERROR;TYPE;data" after $dnsrewrite=`
	skipRewriteModifier SkipReason = "in a table, $dnsrewrite takes no exception and no other modifier than $important"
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
	if p.rule.Rewrite == 0 {
		return skipRewrite
	}
	return ""
}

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
		return p.addRecord(t, nil, fields[2])
	}
}

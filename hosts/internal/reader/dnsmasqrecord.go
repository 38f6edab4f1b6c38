package reader

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	skipDnsmasqFields SkipReason = "the option lacks a name, an address or a target, or has too many fields"
	skipDnsmasqOption SkipReason = "a table takes only dnsmasq's options that give records; server=/name/IP is a route (--upstream)"
)

// isDnsmasqRecord takes any option, so that one that gives no record is named as such.
func (p *parser) isDnsmasqRecord() bool {
	key, _, ok := bytes.Cut(p.text, []byte("="))
	key = trimSpace(key)
	return ok && len(key) > 0 && len(bytes.Trim(key, "abcdefghijklmnopqrstuvwxyz-")) == 0
}

func (p *parser) readDnsmasqRecord() SkipReason {
	key, value, _ := bytes.Cut(p.text, []byte("="))
	value = cutUnquotedComment(trimSpace(value))
	fields := splitOption(value)
	switch string(trimSpace(key)) {
	case "address":
		return p.readAddressOption(value)
	case "host-record":
		return p.readHostRecord(fields)
	case "cname":
		return p.readCNAMEOption(fields)
	case "txt-record":
		if len(fields) == 1 {
			fields = append(fields, nil)
		}
		return cmp.Or(p.addTarget(fields[0], rule.Exact), p.addText(fields[1:]...))
	case "srv-host": // name,target,port,priority,weight
		return p.readOptionFields(dns.TypeSRV, fields, "%[3]s %[4]s %[2]s %[1]s", ".", "1", "0", "0")
	case "mx-host": // name,host,preference
		return p.readOptionFields(dns.TypeMX, fields, "%[2]s %[1]s", "", "1")
	case "ptr-record":
		return p.readOptionFields(dns.TypePTR, fields, "%s", "")
	}
	return skipDnsmasqOption
}

// splitOption cuts at the commas outside quotes, and drops the quotes. It returns at least one field.
func splitOption(value []byte) (fields [][]byte) {
	var field []byte
	quoted, kept := false, 0 // spaces up to kept were in quotes
	for i := 0; i <= len(value); i++ {
		switch {
		case i == len(value) || value[i] == ',' && !quoted:
			for len(field) > kept && isSpace(field[len(field)-1]) {
				field = field[:len(field)-1]
			}
			fields, field, kept = append(fields, field), nil, 0
		case value[i] == '"':
			quoted, kept = !quoted, len(field)
		case quoted && value[i] == '\\' && i+1 < len(value):
			i++
			field = append(field, value[i])
		case quoted || len(field) > 0 || !isSpace(value[i]):
			field = append(field, value[i])
		}
	}
	return fields
}

// readAddressOption reads /name/name.../IP. With # or nothing for the address it
// blocks, and # for the name is every name.
func (p *parser) readAddressOption(value []byte) (bad SkipReason) {
	last := bytes.LastIndexByte(value, '/')
	if last < 2 || value[0] != '/' {
		return skipDnsmasq
	}
	if domains := value[1:last]; string(domains) == "#" {
		bad = p.coverEverything()
	} else {
		bad = p.addDnsmasqDomains(domains)
	}
	switch addr := value[last+1:]; {
	case bad != "":
	case len(addr) == 0 || string(addr) == "#":
		p.rule.Action = rule.TableBlock
	case !looksLikeAddr(addr):
		bad = skipDnsmasq
	default:
		bad = p.addAddrOrAlias(addr)
	}
	return bad
}

// cutTTL takes off a last field that is a number.
func cutTTL(fields [][]byte) (rest [][]byte, ttl []byte) {
	if last := len(fields) - 1; last > 0 && isDuration(fields[last]) && isDigit(fields[last][len(fields[last])-1]) {
		return fields[:last], fields[last]
	}
	return fields, nil
}

// readHostRecord reads name[,name...],[IPv4],[IPv6][,TTL].
func (p *parser) readHostRecord(fields [][]byte) (bad SkipReason) {
	fields, ttl := cutTTL(fields)
	addrs := 0
	for _, field := range fields {
		switch {
		case len(field) == 0:
		case !looksLikeAddr(field):
			bad = p.addTarget(field, rule.Exact)
		case slices.Contains(field, ':'):
			addrs, bad = addrs+1, p.addRecord(wire.TypeAAAA, ttl, field)
		default:
			addrs, bad = addrs+1, p.addRecord(wire.TypeA, ttl, field)
		}
		if bad != "" {
			return bad
		}
	}
	if addrs == 0 || addrs > 2 || len(p.rule.Targets) == 0 {
		return skipDnsmasqFields
	}
	if len(p.rule.Addrs) > 0 {
		p.rule.Action = rule.Answer // though the other address may be unspecified
	}
	return ""
}

// readCNAMEOption reads name,[name,...]target[,TTL].
func (p *parser) readCNAMEOption(fields [][]byte) SkipReason {
	fields, ttl := cutTTL(fields)
	if len(fields) < 2 {
		return skipDnsmasqFields
	}
	for _, name := range fields[:len(fields)-1] {
		if bad := p.addWildTarget(name, rule.Exact); bad != "" {
			return bad
		}
	}
	return p.addRecord(wire.TypeCNAME, ttl, fields[len(fields)-1])
}

// readOptionFields reads name,target[,number...], and lays the fields after the name out as a
// zone file has them. A field that is left out has its default, and must be there if that is empty.
func (p *parser) readOptionFields(t uint16, fields [][]byte, layout string, defaults ...string) SkipReason {
	if len(fields) > 1+len(defaults) {
		return skipDnsmasqFields
	}
	values := make([]any, len(defaults))
	for i, value := range defaults {
		if i+1 < len(fields) && len(fields[i+1]) > 0 {
			value = string(fields[i+1])
		}
		if values[i] = value; value == "" || !onlyNameBytes([]byte(value)) || i == 0 && isDuration([]byte(value)) {
			return skipDnsmasqFields
		}
	}
	return cmp.Or(p.addTarget(fields[0], rule.Exact), p.addRecord(wire.Type(t), nil, fmt.Appendf(nil, layout, values...)))
}

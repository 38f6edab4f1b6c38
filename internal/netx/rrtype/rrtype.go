// Package rrtype parses the names of DNS record types.
package rrtype

import (
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// Parse reads a type as a person gives it, in any case: a mnemonic, a number,
// or a number behind TYPE (RFC 3597).
func Parse(text string) (wire.Type, bool) { return parseUpper(strings.ToUpper(text)) }

// ParseCommon is [Parse] for a field of a list, which may just as well be a TTL
// or a host name. So it refuses a bare number, and rare mnemonics such as MD and
// UID. It allocates nothing for a type or for an ordinary word.
func ParseCommon(text []byte) (wire.Type, bool) {
	var buffer [len("NSEC3PARAM")]byte
	if len(text) > len(buffer) {
		return 0, false
	}
	for i, c := range text {
		if buffer[i] = c; 'a' <= c && c <= 'z' {
			buffer[i] -= 'a' - 'A'
		}
	}
	if upper := string(buffer[:len(text)]); common[upper] || strings.HasPrefix(upper, "TYPE") {
		return parseUpper(upper)
	}
	return 0, false
}

var common = map[string]bool{
	"A": true, "NS": true, "CNAME": true, "SOA": true, "NULL": true, "PTR": true, "HINFO": true, "MX": true, "TXT": true, "RP": true,
	"AFSDB": true, "SIG": true, "KEY": true, "AAAA": true, "LOC": true, "SRV": true, "NAPTR": true, "KX": true, "CERT": true,
	"DNAME": true, "APL": true, "DS": true, "SSHFP": true, "IPSECKEY": true, "RRSIG": true, "NSEC": true, "DNSKEY": true, "DHCID": true,
	"NSEC3": true, "NSEC3PARAM": true, "TLSA": true, "SMIMEA": true, "HIP": true, "CDS": true, "CDNSKEY": true, "OPENPGPKEY": true,
	"CSYNC": true, "ZONEMD": true, "SVCB": true, "HTTPS": true, "SPF": true, "IXFR": true, "AXFR": true, "ANY": true, "URI": true, "CAA": true,
}

func parseUpper(text string) (wire.Type, bool) {
	if t, ok := dns.StringToType[text]; ok {
		return wire.Type(t), true
	}
	n, err := strconv.ParseUint(strings.TrimPrefix(text, "TYPE"), 10, 16)
	return wire.Type(n), err == nil
}

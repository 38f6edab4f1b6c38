package hosts

import (
	"bytes"
	"strconv"

	"github.com/dnsrelay/dnsrelay/wire"
)

const faultType fault = "the rule names a record type that is not known"

var typesByName = map[string]wire.Type{
	"a": 1, "ns": 2, "cname": 5, "soa": 6, "null": 10, "ptr": 12, "hinfo": 13, "mx": 15, "txt": 16,
	"rp": 17, "afsdb": 18, "sig": 24, "key": 25, "aaaa": 28, "loc": 29, "srv": 33, "naptr": 35,
	"kx": 36, "cert": 37, "dname": 39, "apl": 42, "ds": 43, "sshfp": 44, "ipseckey": 45, "rrsig": 46,
	"nsec": 47, "dnskey": 48, "dhcid": 49, "nsec3": 50, "nsec3param": 51, "tlsa": 52, "smimea": 53,
	"hip": 55, "cds": 59, "cdnskey": 60, "openpgpkey": 61, "csync": 62, "zonemd": 63, "svcb": 64,
	"https": 65, "spf": 99, "ixfr": 251, "axfr": 252, "any": 255, "uri": 256, "caa": 257,
}

// parseType reads a record type in any case, by its name or as in TYPE65.
func parseType(text []byte) (wire.Type, bool) {
	var buffer [len("nsec3param")]byte
	if len(text) > len(buffer) {
		return 0, false
	}
	lower := buffer[:len(text)]
	for i, c := range text {
		lower[i] = nameBytes[c]
	}
	if number, ok := bytes.CutPrefix(lower, []byte("type")); ok {
		n, err := strconv.ParseUint(string(number), 10, 16)
		return wire.Type(n), err == nil
	}
	t, ok := typesByName[string(lower)]
	return t, ok
}

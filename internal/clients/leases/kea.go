package leases

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

func isKea(text string) bool { return strings.HasPrefix(text, "address,") }

// Kea quotes nothing. It writes a comma in a value as &#x2c.
var keaEscape = regexp.MustCompile(`&#x[0-9a-fA-F]{2}`)

// readKea reads a memfile, whose columns differ between versions and between IPv4 and IPv6.
func (s Set) readKea(text string) {
	const assigned, registered, delegatedPrefix, forever = "0", "4", "2", "4294967295"
	header, rows, _ := strings.Cut(text, "\n")
	columns := strings.Split(strings.TrimSpace(header), ",")
	for row := range strings.Lines(rows) {
		values := strings.Split(strings.TrimSpace(row), ",")
		get := func(column string) string {
			if i := slices.Index(columns, column); i >= 0 && i < len(values) {
				return values[i]
			}
			return ""
		}
		expiry, err := strconv.ParseInt(get("expire"), 10, 64)
		if err != nil || len(values) <= slices.Index(columns, "hostname") || get("lease_type") == delegatedPrefix {
			continue
		}
		l := Lease{MAC: parseMAC(get("hwaddr")), DUIDMAC: macInDUID(parseHex(get("duid"))), Expires: time.Unix(expiry, 0)}
		l.HostName = keaEscape.ReplaceAllStringFunc(get("hostname"), func(escape string) string { return string(parseHex(escape[len("&#x"):])) })
		switch state, lifetime := get("state"), get("valid_lifetime"); {
		case lifetime == "0", state != "" && state != assigned && state != registered:
			l.Expires = ended
		case lifetime == forever:
			l.Expires = time.Time{}
		}
		s.add(get("address"), l)
	}
}

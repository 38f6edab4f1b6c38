package leases

import (
	"strconv"
	"strings"
	"time"
)

// readDnsmasq reports whether any line is one of these:
//
//	EXPIRY MAC IPV4 NAME CLIENT-ID
//	duid SERVER-DUID
//	EXPIRY IAID IPV6 NAME DUID
func (s Set) readDnsmasq(text string) (recognised bool) {
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		if len(fields) < 4 {
			recognised = recognised || len(fields) == 2 && fields[0] == "duid"
			continue
		}
		expiry, err := strconv.ParseInt(fields[0], 10, 64)
		if err != nil {
			continue
		}
		l := Lease{MAC: parseMAC(fields[1])}
		if expiry != 0 {
			l.Expires = time.Unix(expiry, 0)
		}
		if fields[3] != "*" {
			l.HostName = fields[3]
		}
		if strings.Contains(fields[2], ":") {
			l.DUIDMAC = macInDUID(parseHex(fields[len(fields)-1]))
		}
		recognised = s.add(fields[2], l) || recognised
	}
	return recognised
}

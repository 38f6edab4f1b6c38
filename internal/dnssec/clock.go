package dnssec

import (
	"bytes"
	"runtime/debug"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A machine without a battery boots in the past, where no signature is valid yet, and
// needs DNS to learn the time. So the names of time servers are then validated without
// the dates at which their signatures begin.

// earliestBuild is the date of a program for which the go command recorded no commit.
var earliestBuild = time.Date(2026, time.December, 1, 0, 0, 0, 0, time.UTC)

func buildDate() time.Time {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if date, err := time.Parse(time.RFC3339, setting.Value); setting.Key == "vcs.time" && err == nil {
				return date
			}
		}
	}
	return earliestBuild
}

// isClockBehind takes a signature from the future for the clock's fault if the clock is
// older than the program, or if it is a trust anchor's, which is signed with care.
func (v *Validator) isClockBehind(verdict *bogusError) bool {
	return verdict.code == dns.ExtendedErrorCodeSignatureNotYetValid && (verdict.atAnchor || v.now().Before(v.built))
}

// isTimeServer goes by the labels that such names have: pool.ntp.org, ntp1.example,
// time.apple.com, time-a-g.nist.gov.
func isTimeServer(name wire.Name) bool {
	for label := range name.Labels() {
		word, _, _ := bytes.Cut(label, []byte("-"))
		switch string(bytes.TrimRight(word, "0123456789")) {
		case "ntp", "nts", "sntp", "time", "ptbtime", "clock":
			return true
		}
	}
	return false
}

package hosts

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
)

const warnLANAddr = "a blocklist blocks the name and does not serve its LAN address; give such lines as --hosts"

// sinkLines is how many lines must share the only LAN address of a blocklist for it to
// count as a sink, such as a server of empty pages.
const sinkLines = 10

// doubts sums up by cause the lines that were taken with a warning.
type doubts struct {
	causes       []Reason
	lanAddr      netip.Addr // the latest
	manyLANAddrs bool
}

func (d *doubts) note(line *reader.Line) {
	if line.Warning != "" {
		d.causes = tally(d.causes, line, string(line.Warning))
	}
	if line.LANAddr.IsValid() {
		d.manyLANAddrs = d.manyLANAddrs || d.lanAddr.IsValid() && d.lanAddr != line.LANAddr
		d.lanAddr, d.causes = line.LANAddr, tally(d.causes, line, warnLANAddr)
	}
}

// warn adds the warnings of a source that has been read to its end.
func (r *Report) warn(d doubts) {
	if r.Skipped > r.Rules {
		commonest := slices.MaxFunc(r.Reasons, func(a, b Reason) int { return cmp.Compare(a.Count, b.Count) })
		r.Warnings = append(r.Warnings, fmt.Sprintf("most of it was skipped (%d skipped, %d taken); the commonest reason: %s",
			r.Skipped, r.Rules, commonest.Example.Reason))
	}
	for _, cause := range d.causes {
		first, more := cause.Example, ""
		if first.Reason == warnLANAddr && !d.manyLANAddrs && cause.Count >= sinkLines {
			continue
		}
		if cause.Count > 1 {
			more = fmt.Sprintf(", and %d more", cause.Count-1)
		}
		r.Warnings = append(r.Warnings, fmt.Sprintf(`line %d, "%s"%s: %s`, first.Line, first.Text, more, first.Reason))
	}
}

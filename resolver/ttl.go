package resolver

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/rrttl"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const (
	// failureTTL keeps the clients' retries from reaching a failing upstream (RFC 9520).
	failureTTL = time.Second
	// maxNegativeTTL bounds how long a name or type is known not to exist.
	maxNegativeTTL = 3600
	// noSOATTL is the TTL of a negative answer that has no SOA to state one.
	noSOATTL = 5
	// challengeTTL is that of a negative answer under _acme-challenge.
	challengeTTL = 5
	// maxProvisionalTTL bounds how long an answer given during an outage outlasts it.
	maxProvisionalTTL = 30
)

// ttlLimits bound the TTLs of upstream records, in seconds.
type ttlLimits struct{ min, max uint32 }

// boundTTLs holds the kept records' TTLs within limits, and returns how long
// the answer as a whole may be cached.
func (d *draft) boundTTLs(limits ttlLimits, trace *transport.Trace) time.Duration {
	provisional := trace.Provisional
	if trace.FixedTTL {
		limits.min = 0
	}
	if provisional {
		limits = ttlLimits{max: min(limits.max, maxProvisionalTTL)}
	}
	ceiling := limits.max
	if d.isNegative() {
		ceiling = negativeTTLFor(d.question.Name, min(ceiling, d.negativeTTL(), maxNegativeTTL))
	}
	if provisional && len(d.kept) == 0 {
		ceiling = min(ceiling, 1) // it has no TTL by which its sender could have shortened it
	}
	shortest := ceiling
	for i := range d.kept {
		rec := &d.kept[i]
		// A TTL of 0 means "do not cache", so it is never raised.
		if rec.TTL = rrttl.Valid(rec.TTL); rec.TTL > 0 {
			rec.TTL = min(max(rec.TTL, limits.min), limits.max)
		}
		if rec.Section == wire.AuthoritySection {
			rec.TTL = min(rec.TTL, ceiling) // clients cache a negative answer by these
		}
		shortest = min(shortest, rec.TTL)
	}
	return time.Duration(shortest) * time.Second
}

// negativeTTL returns the smaller of the SOA's TTL and its MINIMUM (RFC 2308).
func (d *draft) negativeTTL() uint32 {
	const smallestSOA = 2 + 5*4 // two names, five numbers
	for _, rec := range d.records {
		if rec.Section == wire.AuthoritySection && rec.Type == wire.TypeSOA && rec.End-rec.Data >= smallestSOA {
			return min(rrttl.Valid(rec.TTL), rrttl.Valid(binary.BigEndian.Uint32(d.msg[rec.End-4:])))
		}
	}
	return noSOATTL
}

// negativeTTLFor shortens ttl for the name of an ACME challenge, as a client
// asks for that before it sets the record, and then waits until it appears.
func negativeTTLFor(name wire.Name, ttl uint32) uint32 {
	for ; !name.IsRoot(); name = name.Parent() {
		if string(name.Label()) == "_acme-challenge" {
			return min(ttl, challengeTTL)
		}
	}
	return ttl
}

// seconds returns d as a TTL.
func seconds(d time.Duration) uint32 {
	return uint32(min(max(d/time.Second, 0), math.MaxInt32))
}

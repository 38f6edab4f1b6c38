package resolver

import (
	"math"
	"time"
)

const (
	// failureTTL spares a failing upstream the clients' retries (RFC 9520).
	failureTTL = time.Second
	// maxNegativeTTL bounds how long a name or type is known not to exist.
	maxNegativeTTL = 3600
	// noSOATTL is the life of a negative answer that does not state one.
	noSOATTL = 5
)

// ttlLimits bound the TTLs of upstream records, in seconds.
type ttlLimits struct{ min, max uint32 }

// positive leaves 0 alone: it means "do not store", not "store briefly".
func (l ttlLimits) positive(ttl uint32) uint32 {
	if ttl = validTTL(ttl); ttl == 0 {
		return 0
	}
	return min(max(ttl, l.min), l.max)
}

func (l ttlLimits) negative(ttl uint32) uint32 {
	return min(validTTL(ttl), maxNegativeTTL, l.max)
}

// validTTL takes a TTL with its top bit set as 0 (RFC 2181, section 8).
func validTTL(ttl uint32) uint32 {
	if ttl > math.MaxInt32 {
		return 0
	}
	return ttl
}

// seconds returns d as a TTL.
func seconds(d time.Duration) uint32 {
	return uint32(min(max(d/time.Second, 0), math.MaxInt32))
}

// Package rrttl reads the TTLs of DNS records.
package rrttl

import "math"

// Valid returns ttl, or 0 if its top bit is set (RFC 2181, section 8).
func Valid(ttl uint32) uint32 {
	if ttl > math.MaxInt32 {
		return 0
	}
	return ttl
}

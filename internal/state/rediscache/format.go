package rediscache

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/dnsrelay/dnsrelay/cache"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A value is the version, the TTL in seconds as four bytes, and a DNS reply. It has no
// timestamp, so the replicas' clocks need not agree: its age is that TTL minus the time to
// live that Redis reports.
const (
	version      = 1
	headerSize   = 1 + 4
	maxValueSize = headerSize + wire.MaxSize
)

// keyPrefix returns the prefix of the keys of name and of all names under it. Labels are
// escaped, so that a dot, a glob character or a cluster's {hash tag} in one has no effect.
func keyPrefix(name wire.Name) []byte {
	prefix := fmt.Appendf(make([]byte, 0, len(name)+48), "dnsrelay:%d:", version)
	for label := range name.Labels() {
		for _, c := range label {
			if 'a' <= c && c <= 'z' || '0' <= c && c <= '9' || c == '-' || c == '_' {
				prefix = append(prefix, c)
			} else {
				prefix = fmt.Appendf(prefix, "%%%02x", c)
			}
		}
		prefix = append(prefix, '.')
	}
	return prefix
}

// encodeKey returns a key such as "dnsrelay:1:com.example.www.:28+do:00c0ffee00c0ffee".
func encodeKey(key cache.Key) string {
	text := fmt.Appendf(keyPrefix(key.Name), ":%d", uint16(key.Type))
	if key.DO {
		text = append(text, "+do"...)
	}
	if key.CD {
		text = append(text, "+cd"...)
	}
	return string(fmt.Appendf(text, ":%016x", key.Origin))
}

func encodeValue(reply []byte, ttl time.Duration) []byte {
	value := append(make([]byte, 0, headerSize+len(reply)), version)
	value = binary.BigEndian.AppendUint32(value, uint32(ttl/time.Second))
	return append(value, reply...)
}

// An entry is what Redis holds under a key. Its reply is nil if that is missing or
// invalid.
type entry struct {
	reply []byte
	age   time.Duration
}

// decodeValue reads a value that Redis will keep for the time left.
func decodeValue(value []byte, left time.Duration) entry {
	if len(value) <= headerSize || len(value) > maxValueSize || value[0] != version {
		return entry{}
	}
	ttl := time.Duration(binary.BigEndian.Uint32(value[1:])) * time.Second
	if left <= 0 || left > ttl {
		return entry{}
	}
	return entry{reply: value[headerSize:], age: ttl - left}
}

package rrtype

import (
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestWhatEachParserAccepts(t *testing.T) {
	const refused = -1
	for text, want := range map[string][2]int{
		"a": {1, 1}, "Https": {65, 65}, "nsec3param": {51, 51}, "type65": {65, 65}, "TYPE0": {0, 0},
		"65": {65, refused}, "md": {3, refused}, "UID": {101, refused},
		"": {refused, refused}, "type": {refused, refused}, "TYPE65536": {refused, refused}, "nope": {refused, refused},
	} {
		got := [2]int{refused, refused}
		if typ, ok := Parse(text); ok {
			got[0] = int(typ)
		}
		if typ, ok := ParseCommon([]byte(text)); ok {
			got[1] = int(typ)
		}
		if got != want {
			t.Errorf("%q: got %v, want %v", text, got, want)
		}
	}
}

func TestCommonTypesParseWithoutAllocating(t *testing.T) {
	for name := range common {
		text := []byte(strings.ToLower(name))
		if typ, ok := ParseCommon(text); !ok || dns.Type(typ).String() != name {
			t.Errorf("%s: got %d, %t", text, typ, ok)
		}
		if n := testing.AllocsPerRun(10, func() { ParseCommon(text) }); n > 0 {
			t.Errorf("%s: %v allocations", text, n)
		}
	}
}

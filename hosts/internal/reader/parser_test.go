package reader

import "testing"

func TestRegularLinesAreReadWithoutAllocating(t *testing.T) {
	p := &parser{kind: Blocklist}
	for _, line := range []string{
		"0.0.0.0 a.test", "*.a.test", "||a.test^", "@@||a.test^$important,dnstype=A,denyallow=b.a.test", "a.test##p",
		"address=/a.test/b.test/::", `local-zone: "a.test" static`, "*.a.test 60 IN CNAME .",
	} {
		text := []byte(line)
		if n := testing.AllocsPerRun(20, func() { p.parse(text) }); n > 0 {
			t.Errorf("%q: %v allocations", line, n)
		}
	}
}

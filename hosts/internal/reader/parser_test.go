package reader

import "testing"

func TestRegularLinesAreReadWithoutAllocating(t *testing.T) {
	p := &parser{kind: Blocklist}
	for _, line := range []string{
		"0.0.0.0 a.test", "*.a.test", "||a.test^", "@@||a.test^$important,dnstype=A,denyallow=b.a.test", "a.test##p",
		"address=/a.test/b.test/::", `local-zone: "a.test" static`, "*.a.test 60 IN CNAME .",
		"domain:a.test:@ads", "a.test @ads", "DOMAIN-SUFFIX,a.test,REJECT", "- '+.a.test'", "address /a.test/#6", "=a.test",
		"domain-rules /a.test/ -a #", `zone "a.test" { type master; file "null.zone"; };`,
	} {
		text := []byte(line)
		if n := testing.AllocsPerRun(20, func() { p.parse(text) }); n > 0 {
			t.Errorf("%q: %v allocations", line, n)
		}
	}
}

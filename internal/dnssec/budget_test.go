package dnssec

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// collidingKeys returns other keys with k's tag, which is a sum and so blind to the order of its terms.
func collidingKeys(k *signingKey, n int) (keys []dns.RR) {
	for i := range n {
		public, _ := base64.StdEncoding.DecodeString(k.PublicKey)
		a, b := i%8*2, 16+i/8%8*2
		public[a], public[b] = public[b], public[a]
		twin := *k.DNSKEY
		twin.PublicKey = base64.StdEncoding.EncodeToString(public)
		keys = append(keys, &twin)
	}
	return keys
}

// withBadSignatures puts n wrong signatures before each right one.
func withBadSignatures(n int) func(*dns.Msg) {
	return func(m *dns.Msg) {
		var records []dns.RR
		for _, rr := range m.Answer {
			if sig, ok := rr.(*dns.RRSIG); ok {
				for i := range n {
					bad := *sig
					bad.Expiration += uint32(1 + i)
					records = append(records, &bad)
				}
			}
			records = append(records, rr)
		}
		m.Answer = records
	}
}

// addAliases returns the question that leads through n aliases.
func addAliases(z *testZone, n int) string {
	for i := range n {
		z.add(fmt.Sprintf("%d.%s 300 CNAME %d.%[2]s", i, z.name, i+1))
	}
	z.add(fmt.Sprintf("%d.%s 300 A 198.51.100.1", n, z.name))
	return "0." + z.name + " A"
}

// spent returns what a further validation of name's address costs.
func (r *rig) spent(name string) budget {
	run := r.validator.newRun(transport.WithTrace(r.Context(), new(transport.Trace)), newFetcher(r.upstream))
	_, _ = run.resolve(wire.Question{Name: mustName(name), Type: wire.TypeA})
	return run.spent
}

func TestSignatureLimits(t *testing.T) {
	const www = "www.bank.test. A"
	withRig(t, "a few keys with one tag", func(r *rig) {
		z := r.zones["bank.test."]
		z.records = append(collidingKeys(z.key, maxKeysPerTag-1), z.records...)
		r.want(www, "secure")
	})
	withRig(t, "many keys with one tag, and many signatures", func(r *rig) {
		z := r.zones["bank.test."]
		z.records = append(collidingKeys(z.key, 64), z.records...)
		r.want(www, "bogus")
		if got := r.spent("www.bank.test.").signatures; got != maxKeysPerTag {
			r.Errorf("%d keys were tried", got)
		}
		r.upstream.edit = on(www, withBadSignatures(300))
		r.want(www, "bogus", "too many signatures")
		if got := r.spent("www.bank.test.").signatures; got != maxTriesPerRRset {
			r.Errorf("%d signatures were tried", got)
		}
	})
	withRig(t, "bad ones of an RRset", func(r *rig) {
		r.upstream.edit = on(www, withBadSignatures(maxTriesPerRRset-1))
		r.want(www, "secure")
		r.upstream.edit = on(www, withBadSignatures(maxTriesPerRRset))
		r.want(www, "bogus", "too many signatures")
	})
	withRig(t, "bad ones in all", func(r *rig) {
		question := addAliases(r.zones["bank.test."], maxBadSignatures)
		r.want(question, "secure")
		r.upstream.edit = on(question, withBadSignatures(1))
		r.want(question, "bogus", "too many signatures")
	})
	withRig(t, "good ones in all", func(r *rig) {
		z := r.zones["bank.test."]
		r.upstream.edit = on("www.bank.test. ANY", func(m *dns.Msg) {
			for i := range maxSignatures + 1 {
				m.Answer = append(m.Answer, z.key.sign(dnstest.RR(fmt.Sprintf(`www.bank.test. 300 TYPE%d \# 1 00`, 1000+i)))...)
			}
		})
		r.want("www.bank.test. ANY", "bogus", "too many signatures")
	})
}

func TestNSEC3Limits(t *testing.T) {
	deep := strings.Repeat("a.", 120) + "hashed.test."
	withRig(t, "a deep name", func(r *rig) {
		r.zones["hashed.test."].nsec3.Iterations = maxIterations
		r.want(deep+" A", "secure")
	})
	withRig(t, "a deep name and many salts", func(r *rig) {
		r.upstream.edit = on(deep+" A", func(m *dns.Msg) {
			for i, rr := range m.Ns {
				if n, ok := rr.(*dns.NSEC3); ok {
					n.Salt, n.SaltLength = fmt.Sprintf("%02x", i), 1
				}
			}
		})
		r.want(deep+" A", "bogus", "too many NSEC3 hashes")
	})
	withRig(t, "too many iterations", func(r *rig) {
		r.zones["hashed.test."].nsec3.Iterations = maxIterations + 1
		r.want("none.hashed.test. A", "insecure", "iterations")
		r.want("www.hashed.test. A", "secure")
		if got := r.spent("none.hashed.test.").hashes; got != 0 {
			r.Errorf("%d names were hashed", got)
		}
	})
	withRig(t, "forged iterations", func(r *rig) {
		r.upstream.edit = on("none.hashed.test. A", func(m *dns.Msg) {
			for _, rr := range m.Ns {
				if n, ok := rr.(*dns.NSEC3); ok {
					n.Iterations = 65535
				}
			}
		})
		r.want("none.hashed.test. A", "bogus")
	})
}

func TestSizeLimits(t *testing.T) {
	withRig(t, "queries for keys", func(r *rig) {
		name := "test."
		for range 40 {
			name = "a." + name
			r.zones.signed(name)
		}
		r.want(name+" SOA", "bogus", "too many keys to fetch")
		r.wantAsked("", 1+maxSubqueries)
		r.want("a.a.test. SOA", "secure") // the verdict was on that query alone
	})
	withRig(t, "aliases", func(r *rig) {
		r.want(addAliases(r.zones["bank.test."], maxAliases-1), "secure")
		r.want(addAliases(r.zones["hashed.test."], maxAliases+1), "outage", "too long a chain")
	})
	withRig(t, "RRsets", func(r *rig) {
		r.upstream.edit = on("www.bank.test. A", func(m *dns.Msg) {
			for i := range maxRRsets {
				m.Ns = append(m.Ns, dnstest.RR(fmt.Sprintf("%d.test. TXT x", i)))
			}
		})
		r.want("www.bank.test. A", "outage", "RRsets")
	})
	withRig(t, "the key cache", func(r *rig) {
		const room, keySize = 100_000, 30_000
		r.want("www.bank.test. A", "secure")
		links := r.validator.links
		links.maxBytes = room
		for i := range 8 {
			z := r.zones.signed(fmt.Sprintf("big%d.test.", i))
			for j := range keySize / 1000 {
				z.add(fmt.Sprintf("%s 3600 DNSKEY 256 3 8 %s", z.name, base64.StdEncoding.EncodeToString(slices.Repeat([]byte{byte(j)}, 1000))))
			}
			r.want(z.name+" SOA", "secure")
		}
		held := 0
		for _, e := range links.byName {
			for _, k := range e.Value.(*link).keys {
				held += len(k.data)
			}
		}
		if held < keySize || held > room {
			r.Errorf("it holds %d bytes of keys, with room for %d", held, room)
		}
		r.want("www.bank.test. A", "secure")
	})
}

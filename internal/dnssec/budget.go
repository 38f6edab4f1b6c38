package dnssec

import (
	"runtime"

	"github.com/miekg/dns"
)

// The limits of one validation, without which a zone could keep a processor busy for
// minutes with one reply (CVE-2023-50387 and CVE-2023-50868).
const (
	maxKeysPerTag    = 4
	maxTriesPerRRset = 8
	maxSignatures    = 128 // good or bad
	maxBadSignatures = 16
	maxHashes        = 256 // of names, for NSEC3
	maxIterations    = 150 // a proof with more is insecure (RFC 9276, section 3.2)
	maxSubqueries    = 64
	maxAliases       = 40
	maxRRsets        = 256 // in one reply
	maxProofs        = 32  // NSEC and NSEC3 records of one zone in it
)

// A budget is what a validation has spent.
type budget struct{ signatures, badSignatures, hashes, subqueries int }

func overBudget(what string) *bogusError {
	err := bogus(dns.ExtendedErrorCodeDNSBogus, "there are too many %s", what)
	err.overBudget = true
	return err
}

func (r *run) checkSignature(k key, data, signature []byte) (good bool, err error) {
	if r.spent.signatures++; r.spent.signatures > maxSignatures || r.spent.badSignatures >= maxBadSignatures {
		return false, overBudget("signatures to try")
	}
	if err = r.compute(func() { good = k.verifies(data, signature) }); !good {
		r.spent.badSignatures++
	}
	return good, err
}

// compute runs f in its turn. Taking a turn for each step lets a cheap validation
// pass a costly one, and yielding lets a cache hit pass both on a single processor.
func (r *run) compute(f func()) error {
	select {
	case r.cpu <- struct{}{}:
	case <-r.ctx.Done():
		return r.outOfTime()
	}
	f()
	<-r.cpu
	runtime.Gosched()
	return nil
}

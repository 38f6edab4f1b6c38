// Package dnssec validates the replies of an upstream resolver (RFC 4033 to 4035,
// 5155, 6672 and 6840). It never recurses: it asks the same upstream for the DS and
// DNSKEY records from a trust anchor down to each answer, and asks for those that
// a name is likely to need together with the name.
//
// A reply is rebuilt from the records that were checked, or that are proven to be in
// an unsigned zone. Signatures are verified over the bytes that arrived.
package dnssec

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// Options configure a [Validator]. The zero value works.
type Options struct {
	// Anchors replace the root's built-in keys. Names under none are insecure.
	Anchors Anchors
	// Insecure are negative trust anchors (RFC 7646): domains that are not validated.
	Insecure []wire.Name
	// Logger is told, now and then, of a [Problem].
	Logger *slog.Logger

	// Now and Built stand in for the clock and the program's date in tests.
	Now   func() time.Time
	Built time.Time
}

// A Validator holds the trust anchors, and the keys that it has traced to them. It is
// safe for concurrent use, and needs no closing.
type Validator struct {
	anchors  Anchors
	insecure map[string]bool
	now      func() time.Time
	built    time.Time
	links    *linkCache
	problems problemLog
	// cpu holds a token for each signature or hash being computed. It leaves half of
	// the processors to the queries that need none, whatever zones are being asked for.
	cpu chan struct{}
}

// New returns a Validator that knows no keys yet.
func New(opts Options) *Validator {
	v := &Validator{
		anchors: opts.Anchors, insecure: map[string]bool{}, now: opts.Now, built: opts.Built,
		links:    newLinkCache(linkCacheBytes),
		problems: problemLog{log: cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))},
		cpu:      make(chan struct{}, max(1, runtime.GOMAXPROCS(0)/2)),
	}
	if len(v.anchors.byZone) == 0 {
		v.anchors = rootAnchors()
	}
	if v.now == nil {
		v.now = time.Now
	}
	if v.built.IsZero() {
		v.built = buildDate()
	}
	for _, domain := range opts.Insecure {
		v.insecure[string(domain)] = true
	}
	return v
}

// ID is equal for options that give the same verdicts. Answers are saved and shared under it.
func (o Options) ID() string {
	var lines []string
	for zone, a := range o.Anchors.byZone {
		for _, ds := range a.ds {
			lines = append(lines, fmt.Sprintf("%x %x", zone, ds))
		}
	}
	for _, domain := range o.Insecure {
		lines = append(lines, fmt.Sprintf("%x", []byte(domain)))
	}
	slices.Sort(lines)
	return fmt.Sprintf("dnssec %x", sha256.Sum256(fmt.Append(nil, slices.Compact(lines))))
}

// Flush forgets the keys of name and of all zones under it.
func (v *Validator) Flush(name wire.Name) { v.links.flush(name) }

// anchorOf returns the closest trust anchor at or above name, or nil if there is none or
// a negative one is as close.
func (v *Validator) anchorOf(name wire.Name) *anchor {
	for ; !v.insecure[string(name)]; name = name.Parent() {
		if a := v.anchors.byZone[string(name)]; a != nil || name.IsRoot() {
			return a
		}
	}
	return nil
}

// hasSayOn reports whether the verdict on name is ours to give, so that the upstream is not to
// hold back what it finds bogus (RFC 6840, section 5.9). On other names, its check is the only one.
func (v *Validator) hasSayOn(name wire.Name) bool {
	for ; v.anchors.byZone[string(name)] == nil && !v.insecure[string(name)]; name = name.Parent() {
		if name.IsRoot() {
			return false
		}
	}
	return true
}

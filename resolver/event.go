package resolver

import (
	"net/netip"
	"strconv"
	"time"

	"github.com/dnsrelay/dnsrelay/wire"
)

// An Event tells what became of one query.
type Event struct {
	_ struct{} // keeps literals keyed, so that fields can be added

	Time   time.Time // of its arrival
	Client netip.Addr
	// ClientName is the name of its [Client], and the other two are the name and ID of its [Device].
	// A device without a name goes by the [Request.ClientID].
	ClientName, Device, DeviceID string
	// Question's name is valid only during the call that gets the event, and is
	// empty if a malformed query had none.
	Question wire.Question
	Rcode    wire.Rcode
	Outcome  Outcome
	// Source is where the answer came from: a table, an upstream, "cache", "shared cache"
	// or "built-in". It is empty if no upstream replied.
	Source string
	// Reason explains the outcome, where there is more to say.
	Reason string
	// DNSSEC is the verdict of validation, if [Options.Validating] and the name went to Upstream.
	DNSSEC   Security
	Duration time.Duration
}

const (
	sourceCache   = "cache"
	sourceShared  = "shared cache"
	sourceBuiltIn = "built-in"
)

// An Outcome is the kind of reply that a query got. Later releases may add more.
type Outcome uint8

// The outcomes.
const (
	Local   Outcome = iota // from a table, or a name with a special use
	Blocked                // by a rule
	Cached                 // from the cache
	Relayed                // from an upstream
	Failed                 // no answer could be had
	Refused                // the client may not ask, or not so often
	Invalid                // the query is malformed, or of a kind that is not served
	Stale                  // from the cache although expired, as the upstream failed or was slow
)

var outcomeNames = [...]string{
	Local:   "local",
	Blocked: "blocked",
	Cached:  "cached",
	Relayed: "relayed",
	Failed:  "failed",
	Refused: "refused",
	Invalid: "invalid",
	Stale:   "stale",
}

// String returns the outcome's name in lower case.
func (o Outcome) String() string {
	if int(o) >= len(outcomeNames) {
		return "outcome" + strconv.Itoa(int(o))
	}
	return outcomeNames[o]
}

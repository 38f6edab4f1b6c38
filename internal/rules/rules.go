// Package rules holds what people change while the relay runs: rules, pauses, bedtimes,
// the names of devices, and lists.
package rules

import (
	"time"

	"github.com/dnsrelay/dnsrelay/internal/clients/schedule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A State is all changes at one moment. It is never modified.
//
// It refers to a client by a key: a MAC, an address, "id:NAME" for a client
// ID, or "client:NAME" for an entry of the config file.
type State struct {
	Rules    []Rule
	Pauses   map[string]time.Time       // when each client's ends
	Bedtimes map[string]schedule.Window // in which all is blocked for a client
	Names    map[string]string          // of devices
}

// A Rule blocks or allows a name and all under it.
type Rule struct {
	Name   wire.Name
	Allow  bool
	Client string    // empty for everyone
	Until  time.Time // zero for good
}

package api

import "time"

// Devices are the machines that have asked or that a rule is for, and the entries of the config file.
type Devices struct {
	Devices []Device `json:"devices"`
	Clients []Device `json:"clients"`
}

// A Device is something that a rule can be for.
type Device struct {
	// Key names it as the parameter "client", whatever else changes: a MAC, an
	// address, "id:NAME", or "client:NAME" for an entry.
	Key        string   `json:"key"`
	Name       string   `json:"name"` // may be empty
	ClientName string   `json:"client_name"`
	MAC        string   `json:"mac"`
	Addresses  []string `json:"addresses"`

	PausedUntil *time.Time `json:"paused_until"` // null unless blocking is paused for it
	Bedtime     *Bedtime   `json:"bedtime"`      // null if it has none
}

// A Bedtime is when all names are blocked for a device, by the relay's local time.
type Bedtime struct {
	From   string   `json:"from"` // such as 21:00
	To     string   `json:"to"`
	Days   []string `json:"days"` // on which it begins, such as mon; none for all
	Active bool     `json:"active"`
}

// Rules are those that people have made while the relay runs.
type Rules struct {
	Rules []PersonalRule `json:"rules"`
	// Saved is false without a state directory: they then last until the relay exits.
	Saved bool `json:"saved"`
	// Error is as [Status.RulesError].
	Error string `json:"error"`
}

// NotSaved is the warning that goes with a Saved that is false.
const NotSaved = "The relay has no --state-dir, so changes last only until it exits."

// A PersonalRule blocks or allows a name and all under it.
type PersonalRule struct {
	Name       string     `json:"name"`
	Action     string     `json:"action"`      // block or allow
	Client     string     `json:"client"`      // a [Device.Key], or empty for everyone
	ClientName string     `json:"client_name"` // what to call that
	Until      *time.Time `json:"until"`       // null for good
}

// A Change is the response to a request that changes a rule, a device or a list.
type Change struct {
	Message  string   `json:"message"` // a sentence that says what is now so
	Saved    bool     `json:"saved"`   // as in [Rules]
	Warnings []string `json:"warnings"`
	// Rule is the one that was made, if one was.
	Rule *PersonalRule `json:"rule,omitempty"`
}

// Lists are the tables and lists in force.
type Lists struct {
	Lists []List `json:"lists"`
	Saved bool   `json:"saved"` // as in [Rules]
}

// A Catalogue is the lists that can be given by name.
type Catalogue struct {
	Lists []CatalogueList `json:"lists"`
}

// A CatalogueList is a published blocklist.
type CatalogueList struct {
	Name        string `json:"name"`
	Description string `json:"description"`
	URL         string `json:"url"`
	Licence     string `json:"licence"`
	Homepage    string `json:"homepage"`
}

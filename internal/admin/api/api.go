// Package api defines the JSON that a running relay serves under /api/v1/, and
// that the commands print. Programs depend on these names, so fields may be
// added, and never renamed or removed. Lists are never null.
package api

import (
	"fmt"
	"time"
)

// Status is the state of a running relay.
type Status struct {
	Version   string     `json:"version"`
	Started   time.Time  `json:"started"`
	Now       time.Time  `json:"now"` // by the relay's clock, which other times refer to
	Listen    []string   `json:"listen"`
	Blocking  Blocking   `json:"blocking"`
	Queries   Totals     `json:"queries"`
	Cache     Cache      `json:"cache"`
	Upstreams []Upstream `json:"upstreams"`
	Lists     []List     `json:"lists"`
	// Network is null unless the relay follows the network.
	Network *Network `json:"network"`
	// DNSSEC is null unless the relay validates.
	DNSSEC *DNSSEC `json:"dnssec"`
	// RulesError is empty unless the saved rules are not in force.
	RulesError string `json:"rules_error"`
	// History is null unless the relay keeps one.
	History *History `json:"history"`
	// ConfigFile is the absolute path of the config file, or empty. ConfigChanged says that its
	// text is not the one in force, and ConfigError why the relay cannot read it now.
	ConfigFile    string `json:"config_file"`
	ConfigChanged bool   `json:"config_changed"`
	ConfigError   string `json:"config_error"`
	// LastReload is null until there has been one.
	LastReload *Reload `json:"last_reload"`
	// LastGood is null unless the relay runs on the last settings that worked.
	LastGood *LastGood `json:"last_good"`
}

// Blocking says whether names are being blocked. It is the response to pause and resume.
type Blocking struct {
	Paused  bool       `json:"paused"`
	Resumes *time.Time `json:"resumes"` // null unless paused
	// Rules counts the blocking rules of any kind, for any client. It is nil in
	// the reply of the first release, which may still be running after an upgrade.
	Rules *int `json:"rules"`

	// These are set only in the response to a pause or a resume for one client.
	Client     string `json:"client,omitempty"` // a [Device.Key]
	ClientName string `json:"client_name,omitempty"`
	Saved      *bool  `json:"saved,omitempty"` // as in [Rules]
}

// Totals count the queries since the start.
type Totals struct {
	Total    uint64            `json:"total"`
	Outcomes map[string]uint64 `json:"outcomes"` // by their names in the log
	// HitRate is hits / (hits + relayed), from 0 to 1. Stale answers count as hits.
	HitRate float64 `json:"hit_rate"`
	Latency Latency `json:"latency"`
}

// A Latency sums up how long replies took. Percentiles are estimates.
type Latency struct {
	P50 float64 `json:"p50_ms"`
	P95 float64 `json:"p95_ms"`
	P99 float64 `json:"p99_ms"`
}

// Cache is what the cache holds.
type Cache struct {
	Entries  int   `json:"entries"`
	Bytes    int64 `json:"bytes"`
	MaxBytes int64 `json:"max_bytes"`
}

// An Upstream is one server that the relay forwards to.
type Upstream struct {
	Name  string   `json:"name"`  // unique, and without credentials or a private path
	Roles []string `json:"roles"` // default, fallback, route, client
	// State is "unknown" until the upstream has been asked, then "up", "aside" or "down".
	State     string  `json:"state"`
	RoundTrip float64 `json:"round_trip_ms"` // 0 until measured
	Queries   uint64  `json:"queries"`
	Failures  uint64  `json:"failures"`
	Error     string  `json:"error"` // the latest
}

// A List is a table or a list.
type List struct {
	Name    string     `json:"name"`
	Kind    string     `json:"kind"` // hosts, blocklist, allowlist or route
	Remote  bool       `json:"remote"`
	Rules   int        `json:"rules"`
	Skipped int        `json:"skipped"`
	Loaded  *time.Time `json:"loaded"` // null until a copy is in force
	Error   string     `json:"error"`  // of the last attempt
	// Added is set for a list that was added through the API, and can be removed there.
	Added bool `json:"added"`
	// Hits are the queries that it blocked, and UniqueHits those of them that no other
	// list would have. They count from the start, or as far back as the history goes.
	Hits       uint64 `json:"hits"`
	UniqueHits uint64 `json:"unique_hits"`
}

// A Reload is the result of reading the settings again.
type Reload struct {
	Time  time.Time `json:"time"`
	OK    bool      `json:"ok"`
	Error string    `json:"error"` // why the old settings were kept
	// NeedsRestart names the settings that changed, and stay as they were until a restart.
	NeedsRestart []string `json:"needs_restart"`
	Warnings     []string `json:"warnings"`
}

// A Flush is the result of flushing the cache.
type Flush struct {
	Name    string `json:"name"` // "." for all
	Entries int    `json:"entries"`

	Shared *SharedFlush `json:"shared,omitempty"` // with --redis
}

// A SharedFlush is the result of flushing the cache that replicas share.
type SharedFlush struct {
	Entries int    `json:"entries"`
	Error   string `json:"error"` // why some may be left
}

// A Query is one client's question, and what became of it. It is also a line of the query log.
type Query struct {
	Time   time.Time `json:"time"`
	Client string    `json:"client"`
	// Device is the name of the machine that asked, DeviceKey its [Device.Key], and ClientName
	// its entry in the config file. Each is left out if there is none.
	Device     string `json:"device,omitempty"`
	DeviceKey  string `json:"device_key,omitempty"`
	ClientName string `json:"client_name,omitempty"`

	Name     string  `json:"name"`
	Type     string  `json:"type"`
	Outcome  string  `json:"outcome"`
	Rcode    string  `json:"rcode"`
	Source   string  `json:"source"`
	Reason   string  `json:"reason"`
	DNSSEC   string  `json:"dnssec,omitempty"` // secure, insecure or bogus, if it was validated
	Duration float64 `json:"duration_ms"`
}

// Queries are recent queries, the oldest first.
type Queries struct {
	Queries []Query `json:"queries"`
	// Next, as the parameter "before", gives the page of older ones. It is left out on the last.
	Next string `json:"next,omitempty"`
}

// Activity is the recent past.
type Activity struct {
	Step      int        `json:"step_seconds"`
	Intervals []Interval `json:"intervals"` // the oldest first, without gaps; the last is still filling

	TopNames   []Count `json:"top_names"`
	TopBlocked []Count `json:"top_blocked"`
	TopClients []Count `json:"top_clients"`
}

// An Interval counts the queries of one step of time.
type Interval struct {
	Start time.Time `json:"start"`
	Totals
}

// A Count is how often a name or a client came up. Under load it is an estimate.
type Count struct {
	Name  string `json:"name"`
	Count uint64 `json:"count"`
	// A device with several addresses is counted once, and Name is the latest of them.
	Device    string `json:"device,omitempty"`
	DeviceKey string `json:"device_key,omitempty"`
	// Client is one for whom a name was blocked.
	Client string `json:"client,omitempty"`
}

// An Error is the body of every response that is not a success.
type Error struct {
	Error string `json:"error"`
}

// Texts returns the items as strings. It never returns nil, which JSON would show as null.
func Texts[T fmt.Stringer](items []T) []string {
	list := make([]string, len(items))
	for i, item := range items {
		list[i] = item.String()
	}
	return list
}

package api

import "time"

// A Search selects past queries. A field that is zero, other than Limit, selects them all.
type Search struct {
	Limit   int    // the newest so many
	Words   string // all must match
	Client  string // an address, a [Device.Key], or the name of a device or an entry
	Outcome string
	// Since is included, and Until is not.
	Since, Until time.Time
	Before       int64 // from [Queries.Next]
}

// History is the state of the stored queries.
type History struct {
	MaxAge   int64      `json:"max_age_seconds"`
	Bytes    int64      `json:"bytes"`
	MaxBytes int64      `json:"max_bytes"`
	Oldest   *time.Time `json:"oldest"` // null while there are none
	// Dropped counts the queries since the start that came faster than they could be stored.
	Dropped uint64 `json:"dropped"`
	Error   string `json:"error"` // why nothing is being stored
}

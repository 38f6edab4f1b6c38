package api

import "time"

// DNSSEC is how validation is doing. It counts replies since the start, also those from the cache.
type DNSSEC struct {
	Secure   uint64          `json:"secure"`
	Insecure uint64          `json:"insecure"`
	Bogus    uint64          `json:"bogus"`
	Problems []DNSSECProblem `json:"problems"` // of the last ten minutes
}

// A DNSSECProblem is a reason for bogus answers that lies with the relay's machine or an upstream.
type DNSSECProblem struct {
	Cause    string    `json:"cause"`    // strips, filters or wrong-clock
	Upstream string    `json:"upstream"` // empty for wrong-clock
	Text     string    `json:"text"`
	Remedy   string    `json:"remedy"`
	Last     time.Time `json:"last"`
}

package main

import (
	"encoding/json"
	"testing"
)

// Until the service is restarted after an upgrade, the new commands talk to the old relay.
func TestStatusTellsNoRulesFromARelayThatDoesNotCountThem(t *testing.T) {
	for reply, want := range map[string]string{
		`{"blocking": {"paused": false, "resumes": null}}`:             "blocking: on",
		`{"blocking": {"paused": false, "resumes": null, "rules": 3}}`: "blocking: on",
		`{"blocking": {"paused": false, "resumes": null, "rules": 0}}`: "no blocking rule is loaded",
	} {
		var status statusResult
		if err := json.Unmarshal([]byte(reply), &status); err != nil {
			t.Fatal(err)
		}
		wantText(t, status.String(), want)
	}
}

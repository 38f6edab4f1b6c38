package main

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func TestTextFromTheRelayStaysText(t *testing.T) {
	const odd = "a\x1b[2J\u009b\u202e\x7f\r\U000e0001z"
	var out strings.Builder
	query := api.Query{Client: odd, Name: odd, Type: odd, Outcome: odd, Rcode: odd, Source: odd, Reason: odd}
	if err := printQuery(&out, query, true); err != nil {
		t.Fatal(err)
	}
	var back api.Query
	if err := json.Unmarshal([]byte(out.String()), &back); err != nil || back != query {
		t.Errorf("the JSON reads back as %+v, %v", back, err)
	}
	if err := printQuery(&out, query, false); err != nil {
		t.Fatal(err)
	}
	reload := api.Reload{Error: odd, NeedsRestart: []string{odd}, Warnings: []string{odd}}
	for _, result := range []fmt.Stringer{
		reloadResult(reload), flushResult{Name: odd}, explainResult{Verdict: odd, Rule: &api.Rule{Text: odd}},
		statusResult{
			Version: odd, Listen: []string{odd}, LastReload: &reload,
			Upstreams: []api.Upstream{{Name: odd, Error: odd}}, Lists: []api.List{{Name: odd, Error: odd}},
		},
	} {
		for _, asJSON := range []bool{false, true} {
			if err := printResult(&out, result, asJSON); err != nil {
				t.Fatal(err)
			}
		}
	}
	if strings.ContainsFunc(out.String(), func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
		t.Errorf("control characters in %q", out.String())
	}
}

func TestDurationsShowTheirTwoLargestUnits(t *testing.T) {
	for d, want := range map[time.Duration]string{
		-time.Second: "0s", 59600 * time.Millisecond: "1m", 90 * time.Second: "1m 30s",
		time.Hour + time.Second: "1h", 76*time.Hour + time.Minute: "3d 4h",
	} {
		if got := roughly(d); got != want {
			t.Errorf("roughly(%s) = %q, want %q", d, got, want)
		}
	}
}

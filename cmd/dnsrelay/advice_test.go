package main

import (
	"strings"
	"testing"
)

func TestFlushAllSaysThatItDidNotFlushAll(t *testing.T) {
	wantText(t, flushResult{Name: "all"}.String(), `"dnsrelay flush" alone`)
}

func TestStatusAdvisesAReloadOnlyIfTheFileCanBeRead(t *testing.T) {
	status := statusResult{ConfigFile: "relay.yaml", ConfigChanged: true}
	wantText(t, status.String(), `"dnsrelay reload"`)
	status.ConfigError = "no such file"
	if text := status.String(); !strings.Contains(text, "no such file") || strings.Contains(text, `"dnsrelay reload"`) {
		t.Errorf("got %q", text)
	}
}

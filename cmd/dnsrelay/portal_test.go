package main

import (
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func TestPortalSaysWhatLeavesInTheClear(t *testing.T) {
	n := hotel()
	wantText(t, portalResult(n).String(), "state is portal", `http://login.hotel.example/\x1b[2J`, "is closed", `"dnsrelay portal open"`, "for 5m")
	n.OpenUntil = new(time.Date(2030, 1, 1, 12, 5, 0, 0, time.Local))
	wantText(t, portalResult(n).String(), "every name now goes to the network's servers, in the clear, until 12:05:00", `"dnsrelay portal close"`)
	wantText(t, portalResult{State: api.Online}.String(), "state is online", "is closed")
}

package doctor

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func TestListsThatFailedAndAChangedFileAreNamed(t *testing.T) {
	e := &exam{api: func() *relayAPI { return nil }, Options: options(t, "upstream", freeAddr(t))}
	e.ServiceStatus = &api.Status{ConfigFile: "relay.yaml", ConfigChanged: true, Lists: []api.List{
		{Name: "never", Remote: true, Error: "404"},
		{Name: "stale", Error: "is a directory", Loaded: new(time.Now())},
		{Name: "loading", Remote: true},
		{Name: "missing", Error: "no such file"}, // a failure of the relay's check
	}}
	findings := e.checkLists(t.Context())
	if len(findings) != 2 {
		t.Errorf("got %+v", findings)
	}
	want(t, findings, "", Warning, "never", "not in force", "404")
	want(t, findings, "", Warning, "stale", "earlier copy")
	want(t, e.checkRunningSettings(), "", Warning, "relay.yaml has changed", "sudo dnsrelay reload --service")
}

func TestListsAreFetchedWhenNoRelayTellsOfThem(t *testing.T) {
	web := httptest.NewServer(http.NotFoundHandler())
	defer web.Close()
	e := &exam{api: func() *relayAPI { return nil }, Options: options(t, "upstream", freeAddr(t), "blocklist", web.URL+"/ads.txt")}
	want(t, e.checkLists(t.Context()), "", Warning, web.URL, "404")
}

package main

import (
	"cmp"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

func TestSystemDNSWarnsWhenTheNetworksNamesCannotWork(t *testing.T) {
	noServers := filepath.Join(t.TempDir(), "resolv.conf")
	if err := os.WriteFile(noServers, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	lan := filepath.Join(t.TempDir(), "resolv.conf")
	if err := os.WriteFile(lan, []byte("nameserver 192.168.1.1\nsearch fritz.box\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	for name, tt := range map[string]struct {
		status string // empty: the API fails
		cfg    config.Config
		want   string
	}{
		"following":              {status: `{"network": {"state": "online", "links": [{"name": "eth0"}]}}`},
		"no link":                {status: `{"network": {"state": "online"}}`, want: "knows no name server"},
		"a problem":              {status: `{"network": {"state": "online", "problems": ["no\u001b bus"]}}`, want: "warning: no"},
		"not following":          {status: `{}`, want: "does not follow"},
		"a route":                {status: `{}`, want: "service set --upstream '[/fritz.box/]192.168.1.1"},
		"not reloaded":           {status: `{}`, cfg: config.Config{FollowNetwork: true}, want: "does not follow"},
		"no API, not following":  {cfg: config.Config{File: "dnsrelay.yaml"}, want: "does not follow"},
		"no API, following":      {cfg: config.Config{FollowNetwork: true, NetworkResolvConf: noServers}, want: "knows no name server"},
		"no API and no settings": {want: "does not tell"},
	} {
		t.Run(name, func(t *testing.T) {
			relay := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Type", "application/json")
				_, _ = io.WriteString(w, tt.status)
			}))
			defer relay.Close()
			var err error
			if tt.cfg.Admin, err = api.ParseAddress(relay.Listener.Addr().String()); err != nil {
				t.Fatal(err)
			}
			var text lines
			tt.cfg.NetworkResolvConf = cmp.Or(tt.cfg.NetworkResolvConf, lan)
			text.addWarnings(networkWarnings(t.Context(), systemtest.New(t, "linux").Env, &tt.cfg))
			if got := text.String(); !strings.Contains(got, tt.want) || tt.want == "" && got != "" || strings.Contains(got, "\x1b") {
				t.Errorf("got %q, want %q", got, tt.want)
			}
		})
	}
}

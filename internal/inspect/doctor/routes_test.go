package doctor

import (
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func TestEachLinkGetsARouteOfItsOwn(t *testing.T) {
	opts := options(t, "upstream", "192.0.2.1", "upstream", "[/old.lan/]192.168.1.9")
	links := []api.Link{
		{Name: "eth0", Servers: []string{"192.168.1.1:53"}, Domains: []string{"fritz.box", "old.lan"}},
		{Name: "wg0", Servers: []string{"10.8.0.1:53", "10.8.0.2:53"}, Domains: []string{"corp.example.org", "fritz.box"}},
		{Name: "wlan0", Servers: []string{"172.20.0.1:53"}},
	}
	const want = "sudo dnsrelay service set --upstream '[/fritz.box/]192.168.1.1:53' " +
		"--upstream '[/corp.example.org/]10.8.0.1:53' --upstream '[/corp.example.org/]10.8.0.2:53'"
	opts.Env.Privileged = false
	if got := RoutesCommand(opts.Env, opts.Config, links); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if got := RoutesCommand(opts.Env, opts.Config, links[2:]); got != "" {
		t.Errorf("a link without domains: %s", got)
	}
	if routes := options(t, "upstream", "[/a.lan/]10.8.0.1:53", "upstream", "[/a.lan/]10.8.0.2:53").Config.Routes; len(routes) != 1 || len(routes[0].Upstreams) != 2 {
		t.Errorf("a link's servers do not make one route: %v", routes)
	}
}

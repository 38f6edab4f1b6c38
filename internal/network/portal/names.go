package portal

import "github.com/dnsrelay/dnsrelay/wire"

// listedHosts go to the network during an outage. A system asks for them by itself,
// so they tell an observer what kind it is, and not what its user does.
// docs/portals.md has the same list.
var listedHosts = []string{
	"captive.apple.com",
	"www.msftconnecttest.com", "ipv6.msftconnecttest.com",
	"www.msftncsi.com", "ipv6.msftncsi.com", "dns.msftncsi.com",
	"connectivitycheck.gstatic.com", "connectivitycheck.android.com", "clients3.google.com",
	"detectportal.firefox.com",
	"nmcheck.gnome.org", "networkcheck.kde.org",
	"connectivity-check.ubuntu.com", "network-test.debian.org", "ping.archlinux.org",
	"fedoraproject.org", "conncheck.opensuse.org",

	"time.apple.com", "time.euro.apple.com", "time.asia.apple.com",
	"time.windows.com", "time.android.com", "time.google.com",
	"time.cloudflare.com", "time.nist.gov", "ntp.ubuntu.com",
	"time1.google.com", "time2.google.com", "time3.google.com", "time4.google.com",
}

// listedZone is listed with all of its subdomains, since each vendor has its own.
const listedZone = "pool.ntp.org"

var (
	listedZoneName = mustParse(listedZone)
	listedNames    = func() map[string]bool {
		names := make(map[string]bool)
		for _, host := range listedHosts {
			names[string(mustParse(host))] = true
		}
		return names
	}()
)

func isListed(name wire.Name) bool { return listedNames[string(name)] || name.Within(listedZoneName) }

func mustParse(host string) wire.Name {
	name, err := wire.ParseName(host)
	if err != nil {
		panic(err)
	}
	return name
}

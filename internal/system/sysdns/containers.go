package sysdns

import (
	"fmt"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// ContainerWarnings says what a relay on loopback, which containers cannot reach, means
// for those of this machine.
func ContainerWarnings(env system.Env, relay netip.Addr) (warnings []string) {
	const see = `: see "Containers on the same machine" in docs/system-dns.md.`
	if env.OS != "linux" || !relay.IsLoopback() {
		return nil
	}
	if env.Exists("/var/lib/kubelet") {
		warnings = append(warnings, fmt.Sprintf("a kubelet may hand %s to CoreDNS, which then loops and stops%s", relay, see))
	}
	if env.Has("dockerd") {
		warnings = append(warnings, "containers on Docker's default bridge bypass the relay, and may fall back on Google's servers"+see)
	}
	return warnings
}

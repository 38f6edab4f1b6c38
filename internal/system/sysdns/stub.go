package sysdns

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

const (
	stubPolls        = 20
	stubPollInterval = 250 * time.Millisecond
)

// managersStub returns the address of the server that NetworkManager runs, as under
// dns=dnsmasq, if method is about to stop one.
func managersStub(env system.Env, method Method) (addr netip.Addr, ok bool) {
	f := readResolvFile(env, resolvConf)
	if method.Name() != networkManager || len(f.servers) == 0 || f.asksStub() {
		return netip.Addr{}, false
	}
	return f.servers[0], f.servers[0].IsLoopback()
}

// splitAtManager cuts a change through NetworkManager in two. The trial points the system
// at the relay, and tells NetworkManager nothing. The rest makes that last, and writes
// resolv.conf again, which NetworkManager may have done meanwhile.
func splitAtManager(c Change) (trial, rest Change, err error) {
	edits, err := decodeSaved[[]edit](c)
	if err != nil {
		return trial, rest, err
	}
	trial, rest = c, c
	trial.Saved, err = json.Marshal(slices.DeleteFunc(slices.Clone(edits), func(e edit) bool { return e.Path != resolvedDropIn && e.Path != resolvConf }))
	if err == nil {
		rest.Saved, err = json.Marshal(slices.DeleteFunc(edits, func(e edit) bool { return e.Path == resolvedDropIn }))
	}
	return trial, rest, err
}

// deadStub returns the first server of resolv.conf if it is on loopback, and Linux shows
// that nothing listens there.
func deadStub(env system.Env) (addr netip.Addr, dead bool) {
	servers := readResolvFile(env, resolvConf).servers
	sockets, err := env.ReadFile("/proc/net/udp")
	if err != nil || len(servers) == 0 || !servers[0].Is4() || !servers[0].IsLoopback() {
		return netip.Addr{}, false
	}
	sockets6, _ := env.ReadFile("/proc/net/udp6")
	bound := func(hex string) bool {
		return strings.Contains(string(sockets)+string(sockets6), fmt.Sprintf(": %s:%04X ", hex, Port))
	}
	own := fmt.Sprintf("%08X", binary.NativeEndian.Uint32(servers[0].AsSlice()))
	return servers[0], !bound(own) && !bound(strings.Repeat("0", 8)) && !bound(strings.Repeat("0", 32))
}

// awaitStub gives the local server that an undo went back to some time to start.
func awaitStub(ctx context.Context, env system.Env) error {
	for poll := 0; ; poll++ {
		addr, dead := deadStub(env)
		switch {
		case !dead:
			return nil
		case poll == stubPolls:
			return fmt.Errorf(`%s names %s again, where nothing listens: start that server (NetworkManager's with "systemctl restart NetworkManager")`, resolvConf, addr)
		case poll == stubPolls/4 && networkManagerRuns(ctx, env):
			_, _ = env.Run(ctx, "nmcli", "general", "reload", "dns-full") // restarts its DNS plugin; the next polls tell
		}
		time.Sleep(stubPollInterval)
	}
}

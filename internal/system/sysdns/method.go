// Package sysdns points the system's resolver at the relay, and back.
package sysdns

import (
	"context"
	"encoding/json"
	"fmt"
	"net/netip"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// A Method is one way to set the system's resolver. It keeps no state: all that
// it needs later goes into [Change.Saved], which is on disk before Apply runs.
type Method interface {
	// Name is stored in undo records, so it never changes.
	Name() string
	// Available reports whether this is how the machine's resolver is set.
	Available(ctx context.Context, env system.Env) bool
	// Plan reads the present settings and changes nothing. It need not fill in Relay.
	Plan(ctx context.Context, env system.Env, relay netip.Addr) (Change, error)
	// Apply makes the change.
	Apply(ctx context.Context, env system.Env, c Change) error
	// Undo takes back as much of the change as was made, which may be none, and
	// can be repeated. It leaves what others have changed since, and says so in sentences.
	Undo(ctx context.Context, env system.Env, c Change) (left []string, err error)
	// Check says in sentences where the change no longer holds. It needs no privilege.
	Check(ctx context.Context, env system.Env, c Change) (problems []string, err error)
}

// A Change is what a method does to a machine, and what it takes to undo that.
type Change struct {
	Relay   netip.Addr      `json:"relay"`             // at port 53
	Steps   []string        `json:"steps"`             // what Apply does, for people: "write /etc/resolv.conf"
	Servers []netip.Addr    `json:"servers,omitempty"` // the previous name servers
	Search  []string        `json:"search,omitempty"`  // the previous search domains
	Saved   json.RawMessage `json:"saved"`             // private to the method
}

// decodeSaved returns what a method's Plan stored in c.Saved.
func decodeSaved[T any](c Change) (saved T, err error) {
	if err := json.Unmarshal(c.Saved, &saved); err != nil {
		return saved, fmt.Errorf("the undo record is damaged: %w", err)
	}
	return saved, nil
}

// methodsFor lists a system's methods. The first that is available is used.
func methodsFor(goos string) []Method {
	switch goos {
	case "linux":
		return []Method{viaResolved, viaNetworkManager, viaResolvconf, viaResolvConfFile}
	case "freebsd":
		return []Method{viaResolvconf, viaResolvConfFile}
	case "darwin":
		return []Method{networkSetup{}}
	case "windows":
		return []Method{nrpt{}}
	default:
		return nil
	}
}

func choose(ctx context.Context, env system.Env) (Method, error) {
	for _, method := range methodsFor(env.OS) {
		if method.Available(ctx, env) {
			return method, nil
		}
	}
	return nil, fmt.Errorf("found no way to set the resolver of this %s system", env.OS)
}

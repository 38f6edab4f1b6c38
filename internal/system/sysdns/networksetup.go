package sysdns

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// networkSetup sets the name servers of each enabled network service of macOS.
type networkSetup struct{}

// macSaved is the network location as it was. Each location has services of its own.
type macSaved struct {
	Location string       `json:"location"`
	Services []macService `json:"services"`
}

type macService struct {
	Name     string   `json:"name"`
	Disabled bool     `json:"disabled,omitempty"`
	Servers  []string `json:"servers,omitempty"` // none: those that the network offers
}

func (s macSaved) service(name string) (macService, bool) {
	i := slices.IndexFunc(s.Services, func(service macService) bool { return service.Name == name })
	if i < 0 {
		return macService{}, false
	}
	return s.Services[i], true
}

func (s macSaved) enabled() []macService {
	return slices.DeleteFunc(slices.Clone(s.Services), func(service macService) bool { return service.Disabled })
}

func (networkSetup) Name() string { return "networksetup" }

func (networkSetup) Available(_ context.Context, env system.Env) bool { return env.Has("networksetup") }

func (networkSetup) Plan(ctx context.Context, env system.Env, relay netip.Addr) (Change, error) {
	m := mac{env}
	saved, err := m.location(ctx)
	if err != nil {
		return Change{}, err
	}
	var c Change
	c.Servers, c.Search = m.resolverInUse(ctx)
	for i, service := range saved.Services {
		if service.Disabled {
			continue
		}
		if saved.Services[i].Servers, err = m.servers(ctx, service.Name); err != nil {
			return Change{}, err
		}
		c.Steps = append(c.Steps, fmt.Sprintf("set the DNS server of %q to %s", service.Name, relay))
	}
	if len(c.Steps) == 0 {
		return Change{}, errors.New("no network service is enabled: turn one on in the Network settings")
	}
	c.Steps = append(c.Steps, "flush the DNS cache")
	c.Saved, err = json.Marshal(saved)
	return c, err
}

func (networkSetup) Apply(ctx context.Context, env system.Env, c Change) error {
	saved, err := decodeSaved[macSaved](c)
	if err != nil {
		return err
	}
	m := mac{env}
	for _, service := range saved.enabled() {
		if err := m.setServers(ctx, service.Name, []string{c.Relay.String()}); err != nil {
			return err
		}
	}
	m.flush(ctx)
	return nil
}

func (networkSetup) Undo(ctx context.Context, env system.Env, c Change) (left []string, err error) {
	m := mac{env}
	saved, now, err := m.savedAndCurrent(ctx, c)
	if err != nil {
		return nil, err
	}
	if now.Location != saved.Location {
		// networksetup reaches only the current location. One that is no longer
		// listed may be this one, renamed.
		locations, err := m.networksetup(ctx, "-listlocations")
		if err != nil {
			return nil, err
		}
		if slices.Contains(locations, saved.Location) {
			return nil, fmt.Errorf("the change was made in the network location %q: switch to it from %q first", saved.Location, now.Location)
		}
	}
	defer m.flush(ctx)
	saved.followRename(now)
	relay := []string{c.Relay.String()}
	var failures []error // a failure must not leave the other services pointing at a dead relay
	for _, service := range now.Services {
		before, known := saved.service(service.Name)
		if before.Disabled {
			continue
		}
		servers, err := m.servers(ctx, service.Name)
		switch {
		case err != nil && known:
			failures = append(failures, err)
		case !known:
			if slices.Contains(servers, relay[0]) {
				left = append(left, fmt.Sprintf("The network service %q is new or renamed, and still uses %s: change that in the Network settings.", service.Name, c.Relay))
			}
		case slices.Equal(servers, before.Servers):
		case slices.Equal(servers, relay):
			failures = append(failures, m.setServers(ctx, service.Name, before.Servers))
		default:
			left = append(left, fmt.Sprintf("The network service %q has since been set to %s.", service.Name, describeServers(servers)))
		}
	}
	return left, errors.Join(failures...)
}

// followRename assumes that a service was renamed if exactly one name has disappeared and
// one has appeared, and gives the saved service its new name.
func (s macSaved) followRename(now macSaved) {
	gone, come := s.missingFrom(now), now.missingFrom(s)
	if len(gone) == 1 && len(come) == 1 {
		s.Services[gone[0]].Name = now.Services[come[0]].Name
	}
}

func (s macSaved) missingFrom(other macSaved) (indexes []int) {
	for i, service := range s.Services {
		if _, ok := other.service(service.Name); !ok {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

func (networkSetup) Check(ctx context.Context, env system.Env, c Change) (problems []string, err error) {
	m := mac{env}
	saved, now, err := m.savedAndCurrent(ctx, c)
	if err != nil {
		return nil, err
	}
	if now.Location != saved.Location {
		problems = append(problems, fmt.Sprintf("The network location is %q, and the change was made in %q.", now.Location, saved.Location))
	}
	for _, service := range now.enabled() {
		servers, err := m.servers(ctx, service.Name)
		if err != nil {
			return problems, err
		}
		if !slices.Equal(servers, []string{c.Relay.String()}) {
			problems = append(problems, fmt.Sprintf("The network service %q uses %s.", service.Name, describeServers(servers)))
		}
	}
	return problems, nil
}

func describeServers(servers []string) string {
	if len(servers) == 0 {
		return "the servers that its network offers"
	}
	return strings.Join(servers, ", ")
}

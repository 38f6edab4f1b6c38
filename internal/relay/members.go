package relay

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/internal/rules"
)

// identifyWait is how long a change waits to learn the device at an address.
const identifyWait = time.Second

// changeClient is changeRules for what is stored of one client, or of everyone, who is the
// zero member. A removal also takes the key of a client that has left the settings.
func (r *Relay) changeClient(client string, removal bool, edit func(*rules.State, policy.Member) error) (m policy.Member, err error) {
	if client != "" {
		r.awaitDevice(client)
		in := r.publisher.inputs()
		if m, err = in.FindMember(client); err != nil {
			if !removal || !slices.Contains(in.Rules.Clients(), client) {
				return m, fmt.Errorf("client: %w", err)
			}
			m = policy.Member{Key: client}
		}
	}
	return m, r.changeRules(func(s *rules.State) error {
		for _, key := range m.Keys() {
			s.Rekey(key, m.Key)
		}
		return edit(s, m)
	})
}

// awaitDevice has an address that has not asked yet looked up, so that its rule follows the device.
func (r *Relay) awaitDevice(client string) {
	identify := r.publisher.inputs().Base.Identify
	if addr, err := netip.ParseAddr(client); err == nil && identify != nil {
		if known := identify(addr.Unmap().WithZone("")); known != nil {
			select {
			case <-known:
			case <-time.After(identifyWait):
			}
		}
	}
}

// A memberIndex has each member under all of its keys.
type memberIndex map[string]policy.Member

func membersByKey(in policy.Inputs) memberIndex {
	index := memberIndex{}
	for _, m := range in.Members() {
		for _, key := range m.Keys() {
			index[key] = m
		}
	}
	return index
}

// get makes up a member for everyone, and for a client that has left the settings.
func (x memberIndex) get(key string) policy.Member {
	if m, ok := x[key]; ok {
		return m
	}
	return policy.Member{Key: key}
}

// label is empty for everyone.
func label(m policy.Member) string { return cmp.Or(m.Label(), m.Key) }

func whom(m policy.Member) string { return cmp.Or(label(m), "everyone") }

// ListDevices returns the devices and IDs, those with a name first, and the entries of the settings.
func (r *Relay) ListDevices() api.Devices {
	in, now := r.publisher.inputs(), time.Now()
	all := api.Devices{Devices: []api.Device{}, Clients: []api.Device{}}
	for _, m := range in.Members() {
		d := api.Device{Key: m.Key, Name: m.Name, ClientName: m.ClientName, MAC: m.MAC, Addresses: append([]string{}, api.Texts(m.Addrs)...)}
		if end := in.Rules.PauseEnd(m.Keys()...); end.After(now) {
			d.PausedUntil = &end
		}
		for _, key := range m.Keys() {
			if w, ok := in.Rules.Bedtimes[key]; ok && d.Bedtime == nil {
				d.Bedtime = &api.Bedtime{From: w.From.String(), To: w.To.String(), Days: w.Days.Names(), Active: w.Contains(now)}
			}
		}
		if m.IsEntry() {
			all.Clients = append(all.Clients, d)
		} else {
			all.Devices = append(all.Devices, d)
		}
	}
	slices.SortStableFunc(all.Devices, func(a, b api.Device) int {
		if a.Name == "" || b.Name == "" {
			return cmp.Compare(b.Name, a.Name)
		}
		return cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name))
	})
	return all
}

// NameDevice gives a device a name, or removes the one that a person gave it.
func (r *Relay) NameDevice(client, name string) (api.Change, error) {
	name = strings.TrimSpace(name)
	m, err := r.changeClient(client, name == "", func(s *rules.State, m policy.Member) error {
		switch {
		case m.IsEntry():
			return fmt.Errorf("client: %.64q is an entry of the config file, and has its name from there", client)
		case name == "":
			delete(s.Names, m.Key)
		default:
			s.Names[m.Key] = name
		}
		return nil
	})
	if err != nil {
		return api.Change{}, err
	}
	if name == "" {
		return r.changed(fmt.Sprintf("The name given to %s is removed.", m.Key)), nil
	}
	var warnings []string
	if found, err := r.publisher.inputs().FindMember(name); err != nil || found.Key != m.Key {
		warnings = append(warnings, fmt.Sprintf("Another device or a client in the config file is called %q too, so give this one as %s.", name, m.Key))
	}
	return r.changed(fmt.Sprintf("%s is called %q.", m.Key, name), warnings...), nil
}

// SetBedtime gives a client hours in which every name is blocked, or removes them.
func (r *Relay) SetBedtime(client, from, to, days string) (api.Change, error) {
	if from+to+days == "" {
		m, err := r.changeClient(client, true, func(s *rules.State, m policy.Member) error {
			delete(s.Bedtimes, m.Key)
			return nil
		})
		if err != nil {
			return api.Change{}, err
		}
		return r.changed(whom(m) + " has no bedtime."), nil
	}
	if from == "" || to == "" {
		return api.Change{}, errors.New("a bedtime needs both from and to; give neither, and no days, to remove it")
	}
	bedtime, err := rules.ParseBedtime(from, to, days)
	if err != nil {
		return api.Change{}, err
	}
	var warnings []string
	m, err := r.changeClient(client, false, func(s *rules.State, m policy.Member) error {
		s.Bedtimes[m.Key] = bedtime
		return nil
	})
	if err != nil {
		return api.Change{}, err
	}
	if m.Unfiltered {
		warnings = append(warnings, "It has no effect, as the config file says \"filter: false\" for this client.")
	}
	zone, _ := time.Now().Zone()
	return r.changed(fmt.Sprintf("Every name is blocked for %s at %s (%s, the relay's time).", whom(m), bedtime, zone), warnings...), nil
}

// PauseClient turns blocking off for one client, for d from now. 0 ends its pause.
// The result also counts a pause for its entry, or for everyone.
func (r *Relay) PauseClient(client string, d time.Duration) (api.Blocking, error) {
	m, err := r.changeClient(client, d == 0, func(s *rules.State, m policy.Member) error {
		if delete(s.Pauses, m.Key); d != 0 {
			s.Pauses[m.Key] = endOf(d)
		}
		return nil
	})
	if err != nil {
		return api.Blocking{}, err
	}
	if d == 0 {
		r.log.Info("resumed blocking", "client", label(m))
	} else {
		r.log.Info("paused blocking", "client", label(m), "duration", d.String())
	}
	b := r.blocking()
	b.Client, b.ClientName, b.Saved = m.Key, label(m), new(r.rules.Saved())
	if end := r.rules.State().PauseEnd(m.Key, m.EntryKey()); end.After(time.Now()) && (!b.Paused || end.After(*b.Resumes)) {
		b.Paused, b.Resumes = true, &end
	}
	return b, nil
}

package sysdns

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

const (
	oddService = `Bob's "USB" 10/100 LAN`
	scutilDNS  = `DNS configuration

resolver #1
  search domain[0] : corp.example
  nameserver[0] : 192.168.1.1
  nameserver[1] : fe80::1%en0
  if_index : 6 (en0)

resolver #2
  domain   : local
  options  : mdns

DNS configuration (for scoped queries)

resolver #1
  nameserver[0] : 10.0.0.1
`
)

// fakeMac answers as networksetup does, errors with exit status 0 included.
type fakeMac struct {
	*systemtest.Machine
	location string
	servers  map[string]string // by service, with "*" before a disabled one
}

func newFakeMac(t *testing.T) *fakeMac {
	m := &fakeMac{systemtest.New(t, "darwin"), "Automatic", map[string]string{
		"Wi-Fi": "", oddService: "10.0.0.53 2001:db8::53", "*Bluetooth PAN": "10.9.9.9",
	}}
	m.Reply("scutil --dns", scutilDNS)
	m.Handle("networksetup", func(args []string) (string, error) { return m.answer(args) + "\n", nil })
	return m
}

func (m *fakeMac) answer(args []string) string {
	switch args[0] {
	case "-getcurrentlocation":
		return m.location
	case "-listlocations":
		return "Automatic\nOffice"
	case "-listallnetworkservices":
		return "An asterisk (*) denotes that a network service is disabled.\n" + strings.Join(slices.Sorted(maps.Keys(m.servers)), "\n")
	}
	name, note := args[1], ""
	if _, ok := m.servers[name]; !ok {
		name, note = "*"+name, "\n(Please note: "+name+" is currently disabled)"
	}
	servers, ok := m.servers[name]
	switch {
	case !ok:
		return args[1] + " is not a recognized network service.\n** Error: The parameters were not valid."
	case args[0] == "-setdnsservers" && len(args) > 2:
		m.servers[name] = strings.TrimPrefix(strings.Join(args[2:], " "), "Empty")
		return note
	case args[0] != "-getdnsservers":
		return "** Error: The parameters were not valid."
	case servers == "":
		return "There aren't any DNS Servers set on " + args[1] + "." + note
	}
	return strings.ReplaceAll(servers, " ", "\n") + note
}

func planDesktop(t *testing.T, env system.Env) (Method, Change) {
	t.Helper()
	method, err := choose(t.Context(), env)
	if err != nil {
		t.Fatal(err)
	}
	relay := netip.MustParseAddr("127.0.0.1")
	c, err := method.Plan(t.Context(), env, relay)
	if err != nil {
		t.Fatal(err)
	}
	c.Relay = relay
	return method, c
}

func applyDesktop(t *testing.T, env system.Env) (Method, Change) {
	t.Helper()
	method, c := planDesktop(t, env)
	if err := method.Apply(t.Context(), env, c); err != nil {
		t.Fatal(err)
	}
	return method, c
}

func sameOnDesktop[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty(), cmpopts.EquateComparable(netip.Addr{})); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

// crashingAfter returns a machine on which only the first n commands run.
func crashingAfter(env system.Env, n int) system.Env {
	run := env.Run
	env.Run = func(ctx context.Context, name string, args ...string) ([]byte, error) {
		if n--; n < 0 {
			return nil, errors.New("crashed")
		}
		return run(ctx, name, args...)
	}
	return env
}

func TestMacOSRunsTheDocumentedCommands(t *testing.T) {
	m := newFakeMac(t)
	method, c := applyDesktop(t, m.Env)
	if _, err := method.Undo(t.Context(), m.Env, c); err != nil {
		t.Fatal(err)
	}
	sameOnDesktop(t, "commands", slices.DeleteFunc(m.Commands(), func(line string) bool {
		return strings.Contains(line, " -get") || strings.Contains(line, " -list")
	}), []string{
		"scutil --dns",
		"networksetup -setdnsservers " + oddService + " 127.0.0.1",
		"networksetup -setdnsservers Wi-Fi 127.0.0.1",
		"dscacheutil -flushcache", "killall -HUP mDNSResponder",
		"networksetup -setdnsservers " + oddService + " 10.0.0.53 2001:db8::53",
		"networksetup -setdnsservers Wi-Fi Empty",
		"dscacheutil -flushcache", "killall -HUP mDNSResponder",
	})
	sameOnDesktop(t, "servers", c.Servers, []netip.Addr{netip.MustParseAddr("192.168.1.1"), netip.MustParseAddr("fe80::1%en0")})
	sameOnDesktop(t, "search", c.Search, []string{"corp.example"})
	sameOnDesktop(t, "stored form", string(c.Saved), `{"location":"Automatic","services":[{"name":"Bluetooth PAN","disabled":true},`+
		`{"name":"Bob's \"USB\" 10/100 LAN","servers":["10.0.0.53","2001:db8::53"]},{"name":"Wi-Fi"}]}`)
}

func TestMacOSIsRestoredAfterACrashAtAnyStepAndTwice(t *testing.T) {
	for applied := range 7 {
		for undone := range 11 {
			m := newFakeMac(t)
			want := maps.Clone(m.servers)
			method, c := planDesktop(t, m.Env)
			_ = method.Apply(t.Context(), crashingAfter(m.Env, applied), c)
			_, _ = method.Undo(t.Context(), crashingAfter(m.Env, undone), c)
			for range 2 {
				if left, err := method.Undo(t.Context(), m.Env, c); err != nil || len(left) > 0 {
					t.Errorf("after %d and %d commands: %q, %v", applied, undone, left, err)
				}
				sameOnDesktop(t, "servers", m.servers, want)
			}
		}
	}
}

func TestMacOSRespectsLaterChanges(t *testing.T) {
	type services = map[string]string
	for name, test := range map[string]struct {
		now, want      services // in place of Wi-Fi
		problems, left int
	}{
		"none":          {services{"Wi-Fi": "127.0.0.1"}, services{"Wi-Fi": ""}, 0, 0},
		"other servers": {services{"Wi-Fi": "10.1.1.1"}, services{"Wi-Fi": "10.1.1.1"}, 1, 1},
		"one more":      {services{"Wi-Fi": "127.0.0.1 10.1.1.1"}, services{"Wi-Fi": "127.0.0.1 10.1.1.1"}, 1, 1},
		"disabled":      {services{"*Wi-Fi": "127.0.0.1"}, services{"*Wi-Fi": ""}, 0, 0},
		"renamed":       {services{"WLAN": "127.0.0.1"}, services{"WLAN": ""}, 0, 0},
		"deleted":       {services{}, services{}, 0, 0},
		"added":         {services{"Wi-Fi": "127.0.0.1", "Dock": ""}, services{"Wi-Fi": "", "Dock": ""}, 1, 0},
		"copied":        {services{"Wi-Fi": "127.0.0.1", "Copy": "127.0.0.1"}, services{"Wi-Fi": "", "Copy": "127.0.0.1"}, 0, 1},
	} {
		t.Run(name, func(t *testing.T) {
			m := newFakeMac(t)
			want := maps.Clone(m.servers)
			method, c := applyDesktop(t, m.Env)
			delete(m.servers, "Wi-Fi")
			delete(want, "Wi-Fi")
			maps.Copy(m.servers, test.now)
			maps.Copy(want, test.want)
			problems, checkErr := method.Check(t.Context(), m.Env, c)
			left, err := method.Undo(t.Context(), m.Env, c)
			if checkErr != nil || err != nil || len(problems) != test.problems || len(left) != test.left {
				t.Errorf("problems %q, %v; left %q, %v", problems, checkErr, left, err)
			}
			sameOnDesktop(t, "servers", m.servers, want)
		})
	}
}

func TestMacOSIsNotRestoredFromAnotherLocation(t *testing.T) {
	m := newFakeMac(t)
	method, c := applyDesktop(t, m.Env)
	m.location = "Office"
	if _, err := method.Undo(t.Context(), m.Env, c); err == nil || !strings.Contains(err.Error(), `"Automatic"`) {
		t.Errorf("error: %v", err)
	}
	sameOnDesktop(t, "servers", m.servers["Wi-Fi"], "127.0.0.1")
}

func TestMacOSErrorsThatExitZeroAreErrors(t *testing.T) {
	for _, test := range []struct{ command, output, want string }{
		{"-setdnsservers", "** Error: Command requires admin privileges.\n", "admin privileges"},
		{"-setdnsservers", "", "did not change"},
		{"-getdnsservers", "Wi-Fi is not a recognized network service.\n", "not a recognized"},
		{"-getdnsservers", "Something went wrong\n", "as a DNS server"},
		{"-listallnetworkservices", "", "no list"},
		{"-listallnetworkservices", "An asterisk (*) denotes that a network service is disabled.\n*Wi-Fi\n", "no network service"},
	} {
		m := newFakeMac(t)
		m.Reply("networksetup "+test.command, test.output)
		c, err := networkSetup{}.Plan(t.Context(), m.Env, netip.IPv6Loopback())
		if c.Relay = netip.IPv6Loopback(); err == nil {
			err = networkSetup{}.Apply(t.Context(), m.Env, c)
		}
		if err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s printing %q: %v", test.command, test.output, err)
		}
	}
}

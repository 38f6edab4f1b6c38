package policy

import (
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/rules"
)

func TestDevicesAreTrackedAndAwaitedOnlyIfNeeded(t *testing.T) {
	const mac = "02:00:5e:10:00:01"
	list := func(text string) lists.Tries {
		var b hosts.Builder
		if _, err := b.AddBlocklist("list", strings.NewReader(text)); err != nil {
			t.Fatal(err)
		}
		return lists.Tries{globalSet: b.Build()}
	}
	matching := func(m config.Match) *config.Config {
		return &config.Config{Clients: []config.Client{{Match: []config.Match{m}}}}
	}
	plain, logged := &config.Config{}, &config.Config{QueryLog: "-"}
	for name, c := range map[string]struct {
		in           Inputs
		tracks, wait bool
	}{
		"nothing":         {Inputs{Config: plain, Rules: rules.State{Rules: []rules.Rule{{}}}}, false, false},
		"a log":           {Inputs{Config: logged, Tries: list("||a.example^$dnstype=A")}, true, false},
		"an ID":           {Inputs{Config: matching(config.Match{ID: "kim"})}, true, false},
		"a name":          {Inputs{Config: plain, Rules: rules.State{Names: map[string]string{mac: "Kim"}}}, true, false},
		"a MAC":           {Inputs{Config: matching(config.Match{MAC: mac})}, true, true},
		"a device's rule": {Inputs{Config: plain, Rules: rules.State{Rules: []rules.Rule{{Client: mac}}}}, true, true},
		"$client":         {Inputs{Config: logged, Tries: list("||a.example^$client=kim")}, true, true},
	} {
		if tracks, wait := c.in.TracksDevices(), c.in.DeviceSettings().Wait; tracks != c.tracks || wait != c.wait {
			t.Errorf("%s: tracks %t, waits %t", name, tracks, wait)
		}
	}
}

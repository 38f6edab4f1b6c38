package relay

import (
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/config/configtest"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/rules"
)

const household = `
allow: [school.example]
allow-from: [127.0.0.0/8]
clients:
  - {name: kids, match: [127.0.0.10], block: [video.example]}
  - {name: office, match: [127.0.0.20], filter: false}
`

type ruledRelay struct {
	*Relay
	t *testing.T
}

func startHousehold(t *testing.T, flags ...string) ruledRelay {
	t.Helper()
	upstream := dnstest.Start(t, dnstest.UDP, nil).URL()
	cfg := load(t, append(flags, "--config", tempFile(t, []byte(household)), "--state-dir", t.TempDir(), "--upstream", upstream)...)
	r, err := Start(cfg, configtest.Logger(t, io.Discard, cfg), Options{Load: func() (*config.Config, error) { return cfg, nil }})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.Stop() })
	return ruledRelay{r, t}
}

func (r ruledRelay) must(change api.Change, err error) api.Change {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
	return change
}

func (r ruledRelay) want(outcome, name, client string) {
	r.t.Helper()
	q, _ := admin.ParseQuestion(name, "")
	if e, err := r.Explain(q, client); err != nil || e.Outcome != outcome {
		r.t.Errorf("%s for %s: %s %v; want %s", name, client, e.Verdict, err, outcome)
	}
}

func TestANewRuleWarnsOfWhatOverridesIt(t *testing.T) {
	r := startHousehold(t)
	for _, c := range []struct {
		allow              bool
		name, client, want string
	}{
		{false, "games.example", "kids", ""},
		{false, "school.example", "kids", ""},
		{false, "*", "127.0.0.30", ""},
		{false, "school.example", "", "no effect now, as a stronger rule overrides it (settings: @@||school.example^)"},
		{false, "games.example", "127.0.0.20", "filter: false"},
		{false, "games.example", "", "no effect now for office, as"},
		{true, "video.example", "", "no effect now for kids, as a stronger rule"},
		{false, "tiktok", "kids", "ends in .tiktok"},
	} {
		got := strings.Join(r.must(r.AddRule(c.allow, c.name, c.client, 0)).Warnings, " ")
		if !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestATimedBlockBeatsALastingAllowThroughAReload(t *testing.T) {
	r := startHousehold(t)
	r.must(r.AddRule(true, "games.example", "kids", 0))
	if got := r.must(r.AddRule(false, "games.example", "kids", time.Hour)); !strings.Contains(got.Message, "rule to allow it applies again") {
		t.Errorf("got %+v", got)
	}
	if result := r.Reload(); !result.OK {
		t.Fatal(result.Error)
	}
	r.want("blocked", "www.games.example", "127.0.0.10")
	r.want("relayed", "www.games.example", "127.0.0.11")
	r.must(r.RemoveRule("games.example", "kids"))
	if got := r.ListRules().Rules; len(got) != 0 {
		t.Errorf("left %+v", got)
	}
}

func TestWhatIsStoredForAnAddressMovesToItsMAC(t *testing.T) {
	const mac = "02:00:5e:10:00:01"
	leases := tempFile(t, nil)
	r := startHousehold(t, "--leases", leases)
	seeAt := func(addr, hostName string) {
		if err := os.WriteFile(leases, []byte("0 "+mac+" "+addr+" "+hostName+" *\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		dnstest.Eventually(t, "the lease is read", func() bool {
			m, _ := r.publisher.inputs().FindMember(addr)
			return r.Reload().OK && m.MAC == mac
		})
	}
	r.must(r.NameDevice("127.0.0.30", "tablet"))
	r.must(r.AddRule(true, "games.example", "tablet", 0))
	seeAt("127.0.0.30", "android")
	r.must(r.AddRule(false, "games.example", "127.0.0.30", 0))
	seeAt("127.0.0.31", "android-2")
	r.want("blocked", "games.example", "127.0.0.31")
	r.want("relayed", "games.example", "127.0.0.32")
	if got := r.ListRules().Rules; len(got) != 1 || got[0].Client != mac || got[0].ClientName != "tablet" {
		t.Errorf("got %+v", got)
	}
}

func TestAClientStaysPausedWhileItsEntryIs(t *testing.T) {
	r := startHousehold(t)
	for _, c := range []struct {
		client string
		d      time.Duration
		paused bool
	}{{"kids", time.Hour, true}, {"127.0.0.10", 0, true}, {"127.0.0.11", 0, false}, {"kids", 0, false}} {
		if b, err := r.PauseClient(c.client, c.d); err != nil || b.Paused != c.paused || r.Status().Blocking.Paused {
			t.Errorf("%+v: got %+v, %v", c, b, err)
		}
	}
}

func TestTheRuleOfAClientThatLeftTheSettingsCanBeRemoved(t *testing.T) {
	r := startHousehold(t)
	name, _ := config.ParseRuleName("games.example")
	if err := r.changeRules(func(s *rules.State) error { s.Add(rules.Rule{Name: name, Client: "client:gone"}); return nil }); err != nil {
		t.Fatal(err)
	}
	r.must(r.RemoveRule("games.example", r.ListRules().Rules[0].ClientName))
}

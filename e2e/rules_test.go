package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestRulesMadeByCommandsOutlastARestart(t *testing.T) {
	t.Parallel()
	dir, upstream := t.TempDir(), dnstest.Start(t, dnstest.UDP, dnstest.Echo).URL()
	start := func(flags ...string) *adminRelay {
		s := &adminRelay{relay: serve(t, upstream, append(flags, "--admin", "127.0.0.1:0")...)}
		s.url = regexp.MustCompile(`http://[\d.:]+`).FindString(s.waitLog(t, "dashboard", "url"))
		s.flags = []string{"--admin", s.url}
		return s
	}
	offline := &adminRelay{flags: []string{"--state-dir", dir, "--upstream", upstream}}

	s := start("--state-dir", dir)
	s.run(t, "status", `blocking: +nothing`)
	s.run(t, "block https://games.example/play?id=1", `^games.example is blocked for everyone.\n$`)
	s.ask(t, "www.games.example.", dns.RcodeNameError)
	s.run(t, "devices name 127.0.0.1 tablet", `called "tablet"`)
	s.run(t, "allow chess.games.example --client tablet --for 2d --json", `(?s)"saved": true.*"client": "127.0.0.1"`)
	s.run(t, "devices bedtime 192.0.2.9 21:00 7:00 --days fri,sat", `21:00-07:00 on fri, sat`)
	s.run(t, "pause 1h --client tablet", `paused for tablet until`)
	s.command(t, "block a.example --client nobody").wantFailure(t, 1, `"nobody" is not`)
	s.command(t, "block a.example --client=").wantFailure(t, 2, "--client")
	s.command(t, "block a.example --for 0s").wantFailure(t, 2, "from 1s to 365d")
	s.stop(t)

	offline.run(t, "explain games.example", `blocked by rules`)
	offline.run(t, "check", `saved: 2 rules`)

	s = start("--state-dir", dir)
	s.ask(t, "games.example.", dns.RcodeSuccess)
	s.run(t, "resume --client tablet", `Blocking is on for tablet`)
	s.ask(t, "games.example.", dns.RcodeNameError)
	s.ask(t, "chess.games.example.", dns.RcodeSuccess)
	s.run(t, "status", `blocking: +on`)
	s.run(t, "rules", `chess.games.example +allow +tablet +\d.*\ngames.example +block +everyone +-`)
	s.run(t, "devices", `127.0.0.1 +tablet .*\n192.0.2.9 +- +- +21:00-07:00 fri,sat`)
	s.run(t, "devices bedtime 192.0.2.9 off", `has no bedtime`)
	s.command(t, "rules remove chess.games.example").wantFailure(t, 1, "no rule for everyone, but for tablet")
	s.run(t, "rules remove games.example", `is removed`)
	s.ask(t, "games.example.", dns.RcodeSuccess)
	s.stop(t)

	path := filepath.Join(dir, "rules.json")
	if err := os.WriteFile(path, []byte(`{"version": 2}`), 0o600); err != nil {
		t.Fatal(err)
	}
	offline.run(t, "check", `warning: .*rules.json: it has version 2`)
	s = start("--state-dir", dir)
	s.waitLog(t, "the saved rules are not in force")
	s.ask(t, "games.example.", dns.RcodeSuccess)
	s.run(t, "status", `warning: the relay runs without its saved rules`)
	s.command(t, "block a.example").wantFailure(t, 1, "nothing was changed")
	if kept, _ := os.ReadFile(path); !strings.Contains(string(kept), `"version": 2`) {
		t.Errorf("the newer file became %q", kept)
	}

	s = start()
	for _, line := range []string{"block a.example", "rules", "pause 1m --client 127.0.0.1"} {
		s.run(t, line, `last only until it exits`)
	}
}

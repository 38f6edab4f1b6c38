package config

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/wire"
)

func TestEveryGuessLeadsToASettingThatTakesItsValue(t *testing.T) {
	seen := map[string]bool{}
	for _, g := range guesses {
		for word := range strings.FieldsSeq(g.words) {
			if seen[word] || lookup(strings.TrimPrefix(word, "--")) != nil && word[0] == '-' {
				t.Errorf("%s is in the table twice, or is a setting", word)
			}
			seen[word] = true
			if word[0] != '-' && !strings.HasPrefix(g.meant, "dnsrelay ") {
				t.Errorf("the command %s leads to a setting", word)
			}
		}
		if name, text, _ := strings.Cut(g.meant, " "); name != "dnsrelay" {
			s := lookup(name)
			if s == nil || slices.Contains(risky, name) {
				t.Errorf("%q is no setting, or a risky one", name)
				continue
			}
			v := value{setting: s, text: strings.NewReplacer("PORT", "53", "'", "").Replace(text)}
			if err := v.applyTo(new(Config)); text != "" && err != nil {
				t.Errorf("%s: %v", g.meant, err)
			}
		}
	}
}

func TestNoHintIsFarFetchedOrRisky(t *testing.T) {
	for _, word := range []string{"source", "file", "size", "mode", "secure", "trusted", "unblock", "user", "pid", "x"} {
		if hint := HintAmong(word, settingNames()); hint.Setting != "" {
			t.Errorf("%s leads to %s", word, hint.Setting)
		}
	}
	for word, want := range map[string]string{"sourceport": "source-port", "litsen": "listen", "upstream_DNS": "upstream", "insecure": "ca-file"} {
		equal(t, HintAmong(word, settingNames()).Setting, want)
	}
}

func TestOnlyASingleLabelThatNoTableHasIsUnknown(t *testing.T) {
	c := new(Config)
	for _, text := range []string{"udp://nas", "tls://localhost", "tls://dns.example", "::1", "network", "quad9", "https://quad8", "[/corp.example/]udp://dhcp", "tcp://unbound:5353"} {
		if err := addUpstream(c, text); err != nil {
			t.Fatal(err)
		}
	}
	warnings := c.UnknownHosts(func(name wire.Name) []netip.Addr {
		if name.String() == "nas" {
			return []netip.Addr{netip.IPv6Loopback()}
		}
		return nil
	})
	wants := []string{`did you mean "quad9"`, `"unbound" is taken for a host name`, `did you mean "network"`}
	if !slices.EqualFunc(warnings, wants, strings.Contains) {
		t.Errorf("got %q, want %q", warnings, wants)
	}
}

package config

import (
	"os"
	"slices"
	"strings"
	"testing"
)

func applyEdit(text string, args ...string) (string, error) {
	var e Edit
	for pair := range slices.Chunk(args, 2) {
		if pair[0] == "unset" {
			e.Unset = append(e.Unset, pair[1])
		} else {
			e.Set = append(e.Set, Flag{pair[0], pair[1]})
		}
	}
	edited, err := e.Apply("relay.yaml", []byte(text), func(_, path string) (string, error) { return path, nil })
	return string(edited), err
}

func TestEditChangesOnlyWhatItNames(t *testing.T) {
	const routes = "routes:\n  # both\n  - domains: [lan, corp] # ours\n    upstream: 10.0.0.1\n  # alone\n  - domains: LAN.\n    upstream: 10.0.0.2\n# end\n"
	for name, tt := range map[string]struct {
		before, after string
		args          []string
	}{
		"no file":        {"", "timeout: 1s\n", []string{"timeout", "1s"}},
		"only comments":  {"# a\n#timeout: 4s\n\n# b", "# a\n#timeout: 4s\ntimeout: 1s\n\n# b\n", []string{"timeout", "1s"}},
		"in place":       {"# a\ntimeout:   2s # why\n\n# b\nprefetch:  true\n", "# a\ntimeout: 1s # why\n\n# b\nprefetch:  true\n", []string{"timeout", "1s"}},
		"list":           {"doh:\n- a.example # old\n# next\n- b.example # kept\n", "# old\ndoh:\n  # next\n  - b.example # kept\n  - c.example\n", []string{"doh", "b.example", "doh", "c.example"}},
		"flow list":      {"listen: [127.0.0.1] # here\n", "listen: ['[::1]:53'] # here\n", []string{"listen", "[::1]:53"}},
		"doh":            {"upstream: [9.9.9.9, '[/lan/]10.0.0.1']\n", "upstream: ['[/lan/]10.0.0.1']\ndoh:\n  - a.example\n", []string{"doh", "a.example"}},
		"upstream":       {"doh: a.example\n", "upstream:\n  - 9.9.9.9\n", []string{"upstream", "9.9.9.9"}},
		"both, in order": {"doh: a.example\n", "upstream:\n  - https://b.example\n  - 9.9.9.9\n", []string{"doh", "b.example", "upstream", "9.9.9.9"}},
		"route": {
			"doh: a.example\nupstream: [9.9.9.9, '[/lan/corp/]10.0.0.1']\n",
			"doh: a.example\nupstream: [9.9.9.9, '[/corp/]10.0.0.1', '[/lan/]10.0.0.2', '[/lan/]10.0.0.3']\n",
			[]string{"upstream", "[/lan/]10.0.0.2", "upstream", "[/lan/]10.0.0.3"},
		},
		"unset route":  {routes, "# alone\nroutes:\n  # both\n  - domains: [corp] # ours\n    upstream: 10.0.0.1\n# end\n", []string{"unset", "[/lan/]"}},
		"unset":        {"timout: 1s # why\nhosts:\n  - a\n# b\n", "# why\n# b\n", []string{"unset", "timout", "unset", "hosts", "unset", "doh"}},
		"no quotes":    {"", "rate-limit: 200\nprefetch: false\n", []string{"prefetch", "false", "rate-limit", "200"}},
		"turned off":   {"admin: 127.0.0.1:1\n", "admin: \"\"\n", []string{"admin", ""}},
		"CRLF, marked": {"---\r\n  prefetch: true\r\n...\r\n", "---\r\n  prefetch: true\r\n  timeout: 1s\r\n...\r\n", []string{"timeout", "1s"}},
		"empty braces": {"# a\n{} # b\n# c\n", "# a\n# b\n# c\ntimeout: 1s\n", []string{"timeout", "1s"}},
		"bracket":      {"doh: [ # a\n  a.example\n]\n", "# a\ndoh: [b.example]\n", []string{"doh", "b.example"}},
		"braces":       {"{prefetch: true, timeout: 2s}", "prefetch: true\ntimeout: 1s\n", []string{"timeout", "1s"}},
	} {
		t.Run(name, func(t *testing.T) {
			got, err := applyEdit(tt.before, tt.args...)
			if err != nil || got != tt.after {
				t.Fatalf("got %q, %v\nwant %q", got, err, tt.after)
			}
			if _, err := Parse("relay.yaml", []byte(got)); err != nil {
				t.Error(err)
			}
		})
	}
}

func TestEditOfThePackagedFileCanBeUndone(t *testing.T) {
	packaged, err := os.ReadFile("../../packaging/dnsrelay.yaml")
	if err != nil {
		t.Fatal(err)
	}
	t.Setenv("DNSRELAY_CACHE_SIZE", "2MiB") // which the service does not see
	edited, err := applyEdit(string(packaged), "cache-size", "1MiB", "upstream", "[/lan/]10.0.0.1", "timeout", "1s")
	if err != nil {
		t.Fatal(err)
	}
	if c, err := Parse("relay.yaml", []byte(edited)); err != nil || c.CacheSize != 1<<20 || len(c.Routes) != 1 || !c.FollowNetwork {
		t.Errorf("%v in:\n%s", err, edited)
	}
	if undone, err := applyEdit(edited, "unset", "cache-size", "unset", "[/lan/]", "unset", "timeout"); undone != string(packaged) {
		t.Errorf("%v in:\n%s", err, undone)
	}
}

func TestEditDoesNotReachAnotherSettingThroughAnAlias(t *testing.T) {
	const shared = "min-ttl: &t 2s\ntimeout: *t\n"
	if got, err := applyEdit(shared, "min-ttl", "1s"); err == nil || !strings.Contains(err.Error(), "relay.yaml:2: this alias") {
		t.Errorf("got %q, %v", got, err)
	}
	if got, err := applyEdit(shared, "timeout", "1s"); got != "min-ttl: &t 2s\ntimeout: 1s\n" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestBadEditsAreRefused(t *testing.T) {
	for want, args := range map[string][]string{
		"use --unset hosts":      {"hosts", ""},
		`did you mean "timeout"`: {"unset", "timout"},
		"also named by --unset":  {"unset", "timeout", "timeout", "1s"},
		"domains alone":          {"unset", "[/lan/]https://dns.example/secret"},
		"unknown setting":        {"unset", "https://dns.example/secret"},
		"cannot name another":    {"config", "other.yaml"},
	} {
		if _, err := applyEdit("", args...); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v, want %q", args, err, want)
		}
	}
}

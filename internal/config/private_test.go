package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestNoErrorRepeatsAPrivateURL(t *testing.T) {
	for _, url := range []string{
		"https://user:hunter2@lists.example/a", "https://lists.example/hunter2/a.txt", "https://hunter2" + strings.Repeat("x", 70) + "@lists.example",
		"lists.example/hunter2/a.txt", "lists.example:8443?key=hunter2", "10.0.0.1/hunter2", "user:hunter2@lists.example", "hunter2@lists.example/a",
		"https:/lists.example/hunter2", "https//lists.example/hunter2", "htps:/lists.example/hunter2", "redis://:hunter2@db", "sdns://hunter2",
	} {
		check := func(in input, mustFail bool) {
			t.Helper()
			if _, err := in.loader(t).Load(); err == nil && mustFail || strings.Contains(fmt.Sprint(err), "hunter2") {
				t.Errorf("%+v: %v", in, err)
			}
		}
		for _, s := range settings {
			isNoPath := s.path && !s.output && !s.url || s.url && !strings.HasPrefix(url, "https://")
			check(input{flags: "--" + s.name + "=" + url}, isNoPath)
			check(input{file: s.name + ": " + url}, isNoPath)
		}
		for _, file := range []string{"%s: x", "blocklist %s: x", "routes: [{domains: '%s'}]", "clients: [{match: '%s'}]", "clients: [{'%s': x}]"} {
			check(input{file: fmt.Sprintf(file, url)}, true)
		}
	}
}

func TestPathsThatResembleURLs(t *testing.T) {
	l := input{flags: "-c etc/c.yaml --allowlist my.lists/b --state-dir new.state/a"}.loader(t)
	write(t, "etc/c.yaml", "blocklist: [lists.example/a, missing.d/a]")
	write(t, "etc/lists.example/a", "")
	write(t, "my.lists/b", "")
	if c := mustLoad(t, l); len(c.Blocklists) != 2 || len(c.Allowlists) != 1 {
		t.Errorf("got %q and %q", c.Blocklists, c.Allowlists)
	}
}

func TestErrorsRepeatWhatIsNotPrivate(t *testing.T) {
	for flag, text := range map[string]string{"listen": "tls://127.0.0.1:99999", "allow-from": "10.0.0.0/33", "timeout": "soon"} {
		if _, err := (input{flags: "--" + flag + " " + text}).loader(t).Load(); !strings.Contains(fmt.Sprint(err), text) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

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
	for text, flag := range map[string]string{
		"tls://127.0.0.1:99999": "listen", "127.0.0.1@53": "listen", "soon": "timeout",
		"10.0.0.0/33": "allow-from", "10.0.0.0/255.0.0.0": "allow-from", "10.0.0.0/8,fd00::/8": "allow-from",
	} {
		if _, err := (input{flags: "--" + flag + " " + text}).loader(t).Load(); !strings.Contains(fmt.Sprint(err), text) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestMissingDirectoryThatResemblesAHostIsNamed(t *testing.T) {
	for _, flag := range []string{"config", "hosts", "blocklist", "tls-cert"} {
		_, err := input{flags: "--" + flag + " my.lists/a"}.loader(t).Load()
		if !strings.Contains(fmt.Sprint(err), `there is no directory "my.lists"`) {
			t.Errorf("--%s: %v", flag, err)
		}
	}
}

func TestPathInAFileNeverStartsAtTheWorkingDirectory(t *testing.T) {
	l := input{flags: "-c etc/c.yaml"}.loader(t)
	write(t, "etc/c.yaml", "blocklist: my.lists/a")
	write(t, "my.lists/a", "")
	if _, err := l.Load(); !strings.Contains(fmt.Sprint(err), "there is no directory") {
		t.Errorf("got %v", err)
	}
}

func TestCommaAfterAURLInAVariable(t *testing.T) {
	const url = "https://lists.example/a"
	load := func(text string) (*Config, error) {
		l := input{}.loader(t)
		t.Setenv("DNSRELAY_BLOCKLIST", text)
		write(t, "mine", "")
		return l.Load()
	}
	for text, want := range map[string][]string{
		url + "?of=ads,malware,spam&key=1.2": {url + "?of=ads,malware,spam&key=1.2"},
		url + "?of=ads,spam,mine":            {url + "?of=ads,spam", "mine"},
		url + "," + url + "2, missing.txt":   {url, url + "2", "missing.txt"},
	} {
		c, err := load(text)
		if err != nil {
			t.Fatalf("%s: %v", text, err)
		}
		equal(t, c.Blocklists, want)
	}
	for _, text := range []string{url + ",hunter2", url + "?of=ads,hunter2.txt", "https://user:a,hunter2@lists.example/a"} {
		if _, err := load(text); !strings.Contains(fmt.Sprint(err), "%2C") || strings.Contains(fmt.Sprint(err), "hunter2") {
			t.Errorf("%s: %v", text, err)
		}
	}
}

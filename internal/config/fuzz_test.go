package config

import (
	"errors"
	"os"
	"reflect"
	"strings"
	"testing"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/clients/access"
)

// FuzzSettings takes its input for a config file, and for the value of each flag and variable.
func FuzzSettings(f *testing.F) {
	for _, seed := range []string{
		"listen: [':53', 'tls://[::1]']\nupstream:\n\t- 9.9.9.9\n\t- '[/a.example/]10.0.0.1'\ndoh: dns.example\ncache-size: 1.5MiB\n",
		"routes:\n- domains: ['*.bücher.example']\n  lists: https://lists.example/a\n  upstream: &u [10.0.0.1]\nfallback: *u\n",
		"clients:\n- name: kids\n  match: [10.0.0.0/8, '::ffff:1.2.3.4']\n  blocklist: a.txt\n  filter: off\nblock-mode: null\n",
		"\xff\xfea\x00d\x00m\x00i\x00n\x00:\x00 \x001\x00", "min-ttl: 1h\r\nmax-ttl: 2 m\r\n---\n", "redis: redis://h/1\nproxy: socks5://h\n",
		"1h 30m", "64KiB", "[fe80::1%eth0]/64", "[/a.example/b.example/]https://h/a,b, 9.9.9.9", "a.txt,b.txt",
	} {
		f.Add(seed)
	}
	for _, s := range settings {
		f.Setenv(s.variable(), "")
	}
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		checkValues(t, text)
		checkFile(t, dir+"/c.yaml", text)
	})
}

func checkValues(t *testing.T, text string) {
	for _, s := range settings {
		for _, v := range append(readVariable(s, text).values, value{setting: s, text: text}) {
			if err := v.applyTo(new(Config)); err != nil && strings.ContainsFunc(err.Error(), unicode.IsControl) {
				t.Fatalf("%s: error %q", s.name, err)
			}
		}
	}
	const secret = "hunter2"
	if s := settings[len(text)%len(settings)]; !strings.Contains(strings.ToLower(text), secret) {
		for _, url := range []string{"https://u:" + secret + "@" + text, "lists.example/" + secret + text} {
			if err := (value{setting: s, text: url}).applyTo(new(Config)); err != nil && strings.Contains(err.Error(), secret) {
				t.Fatalf("%s: error %q", s.name, err)
			}
		}
	}
	if p, err := access.ParsePrefix(text); err == nil {
		if again, err := access.ParsePrefix(p.String()); err != nil || again != p || p != p.Masked() || p.Addr().Is4In6() {
			t.Fatalf("%v comes back as %v, %v", p, again, err)
		}
	}
}

// checkFile requires that a file which loads means the same once exported.
func checkFile(t *testing.T, path, text string) {
	cmd := new(cobra.Command)
	loader := Bind(cmd, configName)
	if err := errors.Join(cmd.Flags().Set(configName, path), replaceFile(path, []byte(text))); err != nil {
		t.Fatal(err)
	}
	c, err := loader.Load()
	if err != nil {
		if _, ok := errors.AsType[*Error](err); !ok || strings.ContainsFunc(err.Error(), unicode.IsControl) {
			t.Fatalf("error %q", err)
		}
		if c := loader.Salvage(); len(c.Listen) == 0 || c.Timeout <= 0 {
			t.Fatalf("salvaged %+v", c)
		}
		return
	}
	if len(c.Listen) == 0 || len(c.Upstreams) == 0 || c.Timeout <= 0 || c.MaxInflight <= 0 || c.MinTTL > c.MaxTTL || c.CacheSize < 0 {
		t.Fatalf("loaded %+v", c)
	}
	exported, _, err := loader.Export(ExportOptions{Place: func(_, path string) (string, error) { return path, nil }})
	if err := errors.Join(err, replaceFile(path, exported)); err != nil {
		t.Fatal(err)
	}
	again, err := loader.Load()
	if err != nil {
		t.Fatalf("%v in:\n%s", err, exported)
	}
	// Paths are left out, since exporting cleans them.
	meaning := func(c *Config) []any {
		return []any{
			c.Listen, c.AllowFrom, withoutRepeats(c.Upstreams), c.Fallback, c.Proxy, c.Redis, c.Admin,
			c.Timeout, c.CacheSize, c.MinTTL, c.MaxTTL, c.BlockMode, c.Prefetch, len(c.Routes), len(c.Clients),
		}
	}
	if !reflect.DeepEqual(meaning(c), meaning(again)) {
		t.Fatalf("%+v has become %+v by:\n%s", c, again, exported)
	}
}

func replaceFile(path string, data []byte) error {
	_ = os.Remove(path) // truncating may wait for the disk
	return os.WriteFile(path, data, 0o600)
}

package config

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/spf13/cobra"
	"golang.org/x/text/encoding/unicode"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// input is what a user gives: a file named c.yaml, variables and flags.
type input struct {
	file  string
	env   map[string]string
	flags string
}

func (in input) loader(t *testing.T) *Loader {
	t.Helper()
	t.Chdir(t.TempDir())
	for _, s := range settings {
		t.Setenv(s.variable(), "")
	}
	for name, text := range in.env {
		t.Setenv(variablePrefix+name, text)
	}
	args := strings.Fields(in.flags)
	if in.file != "" {
		write(t, "c.yaml", in.file)
		args = append(args, "-c", "c.yaml")
	}
	cmd := new(cobra.Command)
	loader := Bind(cmd)
	if err := cmd.ParseFlags(args); err != nil {
		t.Fatal(err)
	}
	return loader
}

func write(t *testing.T, path, text string) {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
		t.Fatal(err)
	}
}

func mustLoad(t *testing.T, l *Loader) *Config {
	t.Helper()
	c, err := l.Load()
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Prefix{}, api.Address{})); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func upstreamHosts(c *Config) string {
	var names []string
	for _, addr := range c.Upstreams {
		names = append(names, addr.Host())
	}
	return strings.Join(names, " ")
}

func TestDefaults(t *testing.T) {
	c := mustLoad(t, input{}.loader(t))
	equal(t, fmt.Sprint(c.Listen), "[127.0.0.1:53 [::1]:53]")
	equal(t, upstreamHosts(c), "cloudflare-dns.com")
	c.Listen, c.Upstreams = nil, nil
	equal(t, c, &Config{
		Timeout: 4 * time.Second, MaxInflight: 4096, DoHConns: 2, BlockMode: resolver.BlockNXDomain,
		ListRefresh: 24 * time.Hour, LocalTTL: 10 * time.Second, CacheSize: 32 << 20, MaxTTL: 24 * time.Hour, ServeStale: 24 * time.Hour, Prefetch: true, KeepWarm: 1000,
		HistorySize: 256 << 20,
	})
}

func TestFlagBeatsVariableBeatsFile(t *testing.T) {
	c := mustLoad(t, input{
		file:  "timeout: 1s\nmax-inflight: 1\ndoh-conns: 1\nhosts: [a, b]\nlog-file: log\n",
		env:   map[string]string{"TIMEOUT": "2s", "MAX_INFLIGHT": "2"},
		flags: "--timeout 3s --hosts c --log-file=",
	}.loader(t))
	equal(t, fmt.Sprintf("%v %d %d %v %q", c.Timeout, c.MaxInflight, c.DoHConns, c.Hosts, c.Log.File), `3s 2 1 [c] ""`)
}

func TestUpstreamsAreOneOrderedGroupThatIsReplacedWhole(t *testing.T) {
	const file = "upstream: 192.0.2.1\ndoh: [a.example, b.example]\n"
	for want, in := range map[string]input{
		"192.0.2.1 a.example b.example": {file: file},
		"192.0.2.2":                     {file: file, env: map[string]string{"UPSTREAM": "192.0.2.2"}},
		"c.example":                     {file: file, env: map[string]string{"UPSTREAM": "192.0.2.2"}, flags: "--doh c.example"},
		"192.0.2.3 d.example 192.0.2.4": {file: file, flags: "-u 192.0.2.3 --doh d.example -u 192.0.2.4 -u 192.0.2.3"},
	} {
		t.Run(want, func(t *testing.T) { equal(t, upstreamHosts(mustLoad(t, in.loader(t))), want) })
	}
}

func TestCommasStayInPathsAndURLs(t *testing.T) {
	c := mustLoad(t, input{flags: "--hosts a,b.txt --doh a.example/q?x=1,2"}.loader(t))
	equal(t, c.Hosts, []string{"a,b.txt"})
	equal(t, upstreamHosts(c), "a.example")

	l := input{env: map[string]string{
		"HOSTS": "a,b.txt", "UPSTREAM": "https://a.example/q?x=1,2,192.0.2.1, ::1 192.0.2.2", "ALLOW_FROM": "10.0.0.0/8,fd00::/8",
	}}.loader(t)
	c = mustLoad(t, l)
	equal(t, upstreamHosts(c), "a.example 192.0.2.1 ::1 192.0.2.2")
	equal(t, fmt.Sprint(c.AllowFrom), "[10.0.0.0/8 fd00::/8]")
	equal(t, c.Hosts, []string{"a", "b.txt"})
	write(t, "a,b.txt", "")
	equal(t, mustLoad(t, l).Hosts, []string{"a,b.txt"})
}

func TestPathsInAFileAreRelativeToIt(t *testing.T) {
	l := input{env: map[string]string{"CONFIG": "etc/c.yaml"}, flags: "--log-file log"}.loader(t)
	absolute := filepath.Join(t.TempDir(), "b")
	write(t, "etc/c.yaml", "hosts: [a, '"+absolute+"']\nca-file: ../ca.pem\n")
	c := mustLoad(t, l)
	equal(t, append(c.Hosts, c.CAFile, c.Log.File), []string{filepath.Join("etc", "a"), absolute, "ca.pem", "log"})
}

func TestLoadReadsTheFileAnew(t *testing.T) {
	l := input{file: "log-level: debug\nhosts: a\n", flags: "-u 192.0.2.1"}.loader(t)
	equal(t, mustLoad(t, l).Log.Level, slog.LevelDebug)
	write(t, "c.yaml", "# nothing\n")
	c := mustLoad(t, l)
	equal(t, fmt.Sprint(c.Log.Level, c.Hosts, len(c.Upstreams)), "INFO [] 1")
	equal(t, c.Warnings, []string{"c.yaml holds no settings"})
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const plain = "block-mode: null\ncache-size: 1 MiB\nlog-file:\nupstream:\n  - 192.0.2.1#5353\n  - 192.0.2.2\n"
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, bom).NewEncoder().String(plain)
		return text
	}
	for name, file := range map[string]string{
		"plain":              plain,
		"BOM":                "\ufeff" + plain,
		"UTF-16LE":           utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":           utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 without BOM": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"CRLF":               strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":                 strings.ReplaceAll(plain, "\n", "\r"),
		"tabs":               strings.ReplaceAll(plain, "  - ", "\t-\t"),
		"no-break spaces":    strings.ReplaceAll(plain, " ", "\u00a0"),
		"legacy comment":     "# caf\xe9 \xd6\xd0\xc2\x85x\n" + plain,
		"document marks":     "---\n" + plain + "---\n",
	} {
		t.Run(name, func(t *testing.T) {
			c := mustLoad(t, input{file: file}.loader(t))
			equal(t, upstreamHosts(c), "192.0.2.1 192.0.2.2")
			equal(t, strings.HasSuffix(c.Upstreams[0].String(), ":5353"), true)
			equal(t, c.BlockMode, resolver.BlockNull)
			equal(t, c.CacheSize, 1<<20)
		})
	}
}

func TestMistakesNamePlaceCauseAndSpelling(t *testing.T) {
	for _, tc := range []struct {
		in           input
		place, cause string
	}{
		{input{file: "\ncache_size: 1MiB"}, "c.yaml:2", `unknown key "cache_size"; did you mean "cache-size"?`},
		{input{file: "upstreams: []"}, "c.yaml:1", `did you mean "upstream"?`},
		{input{file: "timeout: 5", flags: "--timeout 1s"}, "c.yaml:1: timeout", `did you mean "5s"?`},
		{input{file: "timeout: [1s]"}, "c.yaml:1: timeout", "a single value"},
		{input{file: "upstream:\n- 192.0.2.1\n- 192.0.2.1:99999"}, "c.yaml:3: upstream", "port"},
		{input{file: "hosts: a\n\nhosts: b"}, "c.yaml:3", "already set on line 1"},
		{input{file: "timeout: 1s\n\nlisten: [::1]:53\nhosts: a"}, "c.yaml:3", "in quotes"},
		{input{file: "hosts: a\ntimeout:1s\n"}, "c.yaml:2", "space after the colon"},
		{input{file: "hosts: a\n---\nhosts: b"}, "c.yaml:2", "second YAML document"},
		{input{file: "hosts: caf\xe9"}, "c.yaml:1: hosts", "UTF-8"},
		{input{file: "config: other.yaml"}, "c.yaml:1", "cannot name another"},
		{input{file: strings.Repeat("#", maxFileSize+1)}, "--config", "1 MiB"},
		{input{flags: "-c missing.yaml"}, "--config", "missing.yaml"},
		{input{env: map[string]string{"LOG_LEVEL": "warning"}}, "DNSRELAY_LOG_LEVEL", `did you mean "warn"?`},
		{input{env: map[string]string{"UPSTRAEM": "::1"}}, "DNSRELAY_UPSTRAEM", `did you mean "DNSRELAY_UPSTREAM"?`},
		{input{flags: "--block-mode nxdomian"}, "--block-mode", `did you mean "nxdomain"?`},
		{input{flags: "--upstream="}, "--upstream", "empty"},
		{input{flags: "-u 192.0.2.1,192.0.2.2"}, "--upstream", "repeat the flag"},
		{input{flags: "--timeout -1s"}, "--timeout", "from 10ms to 5m"},
		{input{flags: "--max-ttl 0"}, "--max-ttl", "from 1s to 168h"},
		{input{flags: "--local-ttl 1500ms"}, "--local-ttl", "whole number of seconds"},
		{input{flags: "--min-ttl 2m", file: "max-ttl: 1m"}, "--min-ttl", "2m is longer than max-ttl, which is 1m (c.yaml:1"},
		{input{flags: "--max-inflight 0"}, "--max-inflight", "from 1 to 1000000"},
		{input{flags: "--source-port 65536"}, "--source-port", "65535"},
		{input{flags: "--cache-size 10000"}, "--cache-size", "not a count of entries"},
		{input{flags: "--cache-size 1,5MiB"}, "--cache-size", "not a size"},
		{input{flags: "--cache-size 0.5B"}, "--cache-size", "4KiB"},
		{input{flags: "--cache-size 1TiB"}, "--cache-size", "64GiB"},
		{input{flags: strings.Repeat("--hosts a ", maxListSize+1)}, "--hosts", "more than 1024"},
	} {
		t.Run(tc.cause, func(t *testing.T) {
			_, err := tc.in.loader(t).Load()
			if e, ok := errors.AsType[*Error](err); !ok || e.Place != tc.place || !strings.Contains(e.Cause.Error(), tc.cause) {
				t.Errorf("got %v, want %s: ...%s...", err, tc.place, tc.cause)
			}
		})
	}
}

func TestErrorsKeepURLsPrivate(t *testing.T) {
	_, err := input{file: "doh: https://me:secret@a.example:99999/secret"}.loader(t).Load()
	if err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("got %v", err)
	}
}

func TestForeignVariablesDoNotStopTheStart(t *testing.T) {
	c := mustLoad(t, input{env: map[string]string{
		"SERVICE_HOST": "10.0.0.1", "PORT": "udp://10.0.0.1:53", "PORT_53_UDP_PORT": "53", "IMAGE_TAG": "1",
	}}.loader(t))
	warnings := strings.Join(c.Warnings, "\n")
	if !strings.Contains(warnings, "DNSRELAY_IMAGE_TAG") || strings.Contains(warnings, "PORT") || strings.Contains(warnings, "SERVICE") {
		t.Errorf("warnings: %s", warnings)
	}
}

func TestADashInTheFileIsStdoutOnlyForTheQueryLog(t *testing.T) {
	l := input{flags: "-c sub/c.yaml"}.loader(t)
	write(t, "sub/c.yaml", "query-log: '-'\nlog-file: '-'")
	c := mustLoad(t, l)
	equal(t, []string{c.QueryLog, c.Log.File}, []string{"-", filepath.Join("sub", "-")})
}

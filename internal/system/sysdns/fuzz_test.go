package sysdns

import (
	"context"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode"

	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

// FuzzSystemText takes its input for resolv.conf, the undo record, and what each program prints.
func FuzzSystemText(f *testing.F) {
	for _, seed := range []string{
		"# by NetworkManager\nnameserver 10.0.0.1\r\nnameserver fe80::1%eth0\nsearch a.example $(b)\noptions ndots:2",
		`{"version":1,"method":"resolv.conf","relay":"127.0.0.1","servers":["172.16.0.1"],"search":["Lan."],"saved":[{"path":"/a","after":"YQ=="}]}`,
		"An asterisk (*) denotes that a network service is disabled.\nWi-Fi\n*Bridge\n", "(disabled)\n10.0.0.1\n",
		"resolver #1\n  search domain[0] : lan\n  nameserver[0] : 192.168.1.1\n\n", "Link 3 (tun0): ~. corp\n",
		`{"Rules":[{"Name":"{1}","Namespace":["."],"NameServers":["10.0.0.1"]}],"GroupPolicy":true}`,
		`{"Servers":["fec0:0:0:ffff::1%1","100.64.0.1"],"Search":["lan","?"]}`,
	} {
		f.Add(seed)
	}
	m := systemtest.New(f, "linux")
	m.Install("resolvectl")
	relay := netip.MustParseAddr("127.0.0.1")
	f.Fuzz(func(t *testing.T, text string) {
		m.Run = func(context.Context, string, ...string) ([]byte, error) { return []byte(text), nil }
		write := func(name, text string) {
			_ = os.Remove(m.Path(name)) // truncating may wait for the disk
			if err := os.MkdirAll(filepath.Dir(m.Path(name)), 0o700); err != nil || os.WriteFile(m.Path(name), []byte(text), 0o600) != nil {
				t.Fatal("cannot write", name)
			}
		}

		write(resolvConf, text)
		before := readResolvFile(m.Env, resolvConf)
		write(resolvConf, before.pointedAt(relay))
		if after := readResolvFile(m.Env, resolvConf); !slices.Equal(after.servers, []netip.Addr{relay}) ||
			!slices.Equal(after.search, before.search) || after.settings != before.settings {
			t.Fatalf("%+v has become %+v", before, after)
		}

		write(RecordPath(m.Env), text)
		if method, c, err := loadRecord(m.Env); err == nil {
			if method == nil || !c.Relay.IsValid() {
				t.Fatalf("loaded %v, %+v", method, c)
			}
			_, err = decodeSaved[[]edit](c)
			checkSentence(t, err)
		} else {
			checkSentence(t, err)
		}

		for _, method := range append(methodsFor("darwin"), methodsFor("windows")...) {
			c, err := method.Plan(t.Context(), m.Env, relay)
			checkSentence(t, err)
			if err == nil && (len(c.Steps) < 2 || strings.ContainsFunc(strings.Join(c.Steps, ""), unicode.IsControl)) {
				t.Fatalf("%s plans %q", method.Name(), c.Steps)
			}
		}
		m.Reply("systemctl is-active", "active")
		if links := readRouting(t.Context(), m.Env).Rivals(); len(links) > strings.Count(text, "~.") {
			t.Fatalf("the rivals are %q", links)
		}
	})
}

func checkSentence(t *testing.T, err error) {
	t.Helper()
	if err != nil && strings.ContainsFunc(err.Error(), unicode.IsControl) {
		t.Fatalf("error %q", err)
	}
}

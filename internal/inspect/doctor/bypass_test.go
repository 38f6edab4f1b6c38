package doctor

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/system/sysdns"
	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

func TestNamesWhatResolvedSendsPastTheRelay(t *testing.T) {
	table := filepath.Join(t.TempDir(), "hosts.txt")
	const lines = "10.0.0.1 Printer.fritz.box tv.fritz.box a.example # old.fritz.box\n10.0.0.2 *.dev.fritz.box\n"
	if err := os.WriteFile(table, []byte(lines), 0o600); err != nil {
		t.Fatal(err)
	}
	opts := withRelay(t, "hosts", table, "upstream", dnstest.Start(t, dnstest.UDP, nil).URL())
	m := systemtest.New(t, "linux")
	m.Write(sysdns.RecordPath(m.Env), `{"version": 1, "method": "systemd-resolved", "relay": "127.0.0.1", "saved": []}`)
	m.Reply("systemctl is-active", "active")
	m.Reply("resolvectl domain", "Global: ~. ~tv.fritz.box\nLink 2 (eth0): fritz.box\nLink 3 (wg0): ~.\n")
	opts.Env = m.Env
	findings := Run(t.Context(), opts)
	want(t, findings, "system", Warning, "fritz.box of eth0", `Domains=~printer.fritz.box ~dev.fritz.box\n`)
	want(t, findings, "system", Warning, "The link wg0 claims all names", "resolvectl domain wg0 ''")
}

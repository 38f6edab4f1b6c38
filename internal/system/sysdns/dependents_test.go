package sysdns

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

func TestRestoreNeedsNoComment(t *testing.T) {
	for _, tt := range unixMachines {
		t.Run(tt.name, func(t *testing.T) {
			t.Parallel()
			m := furnished(t, tt.goos, tt.with...)
			original := treeOf(t, m)
			mustEnable(t, m)
			for _, name := range tt.edited {
				m.Write(name, strings.Replace(m.Read(name), marker, "", 1))
			}
			mustRestore(t, m)
			wantTree(t, m, original)
		})
	}
}

func TestRestoreFailsWhileTheSystemAsksTheRelay(t *testing.T) {
	const theirs = "# mine now\nnameserver\t127.0.0.1\n"
	m := furnished(t, "linux", withLAN)
	mustEnable(t, m)
	m.Write(resolvConf, theirs)
	for range 2 {
		_, err := Restore(t.Context(), m.Env)
		for _, part := range []string{"/etc/resolv.conf names 127.0.0.1", "192.168.1.1", RecordPath(m.Env)} {
			wantErrorWith(t, err, part)
		}
		if m.Read(resolvConf) != theirs || !m.Exists(RecordPath(m.Env)) {
			t.Fatal("want their file and the record kept")
		}
	}
	m.Write(resolvConf, "nameserver 192.168.1.1\n")
	if mustRestore(t, m); m.Exists(RecordPath(m.Env)) {
		t.Error("the record outlived the dependence")
	}
}

func TestRestoreFailsOnDesktopsThatStillAskTheRelay(t *testing.T) {
	mac, windows := newFakeMac(t), newFakeWindows(t)
	mustEnable(t, mac.Machine)
	mac.servers["Copy"] = "127.0.0.1"
	mustEnable(t, windows.Machine)
	windows.table.Rules[1].Comment = "mine"
	for m, want := range map[*systemtest.Machine]string{mac.Machine: `"Copy" names`, windows.Machine: "Remove-DnsClientNrptRule"} {
		_, err := Restore(t.Context(), m.Env)
		wantErrorWith(t, err, want)
	}
}

func TestEnableTakesBackAFileThatRestoreRefuses(t *testing.T) {
	m := furnished(t, "linux", withLAN)
	mustEnable(t, m)
	m.Write(resolvConf, "nameserver 127.0.0.1 # mine\n")
	asked := 0
	_, err := Enable(t.Context(), m.Env, scriptedRelay{reached: func() error {
		if asked++; asked == 1 {
			return errors.New("not yet")
		}
		return nil
	}})
	if err != nil {
		t.Fatal(err)
	}
}

func TestDependentsAreFoundWithoutARecord(t *testing.T) {
	const onRelay = "nameserver 127.0.0.1\n"
	mac, disabled, windows := newFakeMac(t), newFakeMac(t), newFakeWindows(t)
	mac.servers["Wi-Fi"], disabled.servers["*Bluetooth PAN"] = "127.0.0.1", "127.0.0.1"
	windows.Reply(powerShellLine+adaptersQuery, `{"Servers":["192.168.1.1","127.0.0.1","127.0.0.1"]}`)
	behindStub := withFile(resolvedRun+"resolv.conf", onRelay)
	for _, tt := range []struct {
		m    *systemtest.Machine
		want string
	}{
		{furnished(t, "freebsd", withFile(resolvConf, onRelay)), "/etc/resolv.conf names 127.0.0.1"},
		{furnished(t, "linux", withFile(resolvConf, stubConf), behindStub), "systemd-resolved names 127.0.0.1"},
		{furnished(t, "linux", withFile(resolvConf, "")), "/etc/resolv.conf, by having no server, names 127.0.0.1"},
		{furnished(t, "linux", withLAN, behindStub), ""},
		{furnished(t, "linux", withFile(resolvConf, stubConf), withUplink), ""},
		{mac.Machine, `the network service "Wi-Fi" names 127.0.0.1`},
		{disabled.Machine, ""},
		{windows.Machine, "a network adapter names 127.0.0.1"},
		{newFakeWindows(t).Machine, ""},
	} {
		found, err := Dependents(t.Context(), tt.m.Env, func(addr netip.Addr) bool { return addr == scriptedRelay{}.Addr() })
		if got := strings.Join(found, ", "); err != nil || got != tt.want {
			t.Errorf("%s: got %q, %v; want %q", tt.m.OS, got, err, tt.want)
		}
	}
}

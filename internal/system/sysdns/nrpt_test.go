package sysdns

import (
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

const (
	powerShellLine = `C:\Windows\System32\WindowsPowerShell\v1.0\powershell.exe -NoProfile -NonInteractive -Command $ErrorActionPreference = 'Stop'; `
	addedRuleName  = "{1326d9d0-4fb5-4fed-9f67-f53637b85010}"
	addRuleScript  = "Add-DnsClientNrptRule -Namespace '.' -NameServers '127.0.0.1' -Comment 'dnsrelay system-dns'"
	dropRuleScript = "Remove-DnsClientNrptRule -Name '" + addedRuleName + "' -Force"
)

// fakeWindows keeps an NRPT that starts with a VPN's rule for one domain.
type fakeWindows struct {
	*systemtest.Machine
	table nrptTable
}

func newFakeWindows(t *testing.T) *fakeWindows {
	w := &fakeWindows{Machine: systemtest.New(t, "windows")}
	w.table.Rules = []nrptRule{{"vpn", "", []string{".corp.example"}, []string{"10.0.0.53"}}}
	w.Reply(powerShellLine+adaptersQuery, "\uFEFF"+`{"Search":[null,"corp.example","","b?ro.example","corp.example"],`+
		`"Servers":["192.168.1.1","fec0:0:0:ffff::1%1","192.168.1.1"]}`+"\r\n")
	w.Handle(powerShellLine+nrptTableQuery, func([]string) (string, error) {
		text, err := json.Marshal(w.table)
		return string(text) + "\r\n", err
	})
	w.Handle(powerShellLine+addRuleScript, func([]string) (string, error) {
		w.table.Rules = append(w.table.Rules, nrptRule{addedRuleName, "dnsrelay system-dns", []string{"."}, []string{"127.0.0.1"}})
		return "", nil
	})
	w.Handle(powerShellLine+dropRuleScript, func([]string) (string, error) {
		w.table.Rules = slices.DeleteFunc(w.table.Rules, func(r nrptRule) bool { return r.Name == addedRuleName })
		return "", nil
	})
	return w
}

func TestWindowsRunsTheDocumentedCommands(t *testing.T) {
	w := newFakeWindows(t)
	applyDesktop(t, w.Env)
	method, c := applyDesktop(t, w.Env) // finds the rule, as when the record was lost
	if _, err := method.Undo(t.Context(), w.Env, c); err != nil {
		t.Fatal(err)
	}
	var scripts []string
	for _, line := range w.Commands() {
		if !strings.Contains(line, "ConvertTo-Json") {
			scripts = append(scripts, strings.TrimPrefix(line, powerShellLine))
		}
	}
	const flush = "Clear-DnsClientCache"
	sameOnDesktop(t, "scripts", scripts, []string{addRuleScript, flush, flush, dropRuleScript, flush})
	sameOnDesktop(t, "servers", c.Servers, []netip.Addr{netip.MustParseAddr("192.168.1.1")})
	sameOnDesktop(t, "search", c.Search, []string{"corp.example"})
}

func TestWindowsIsRestoredAfterACrashAtAnyStepAndTwice(t *testing.T) {
	for applied := range 4 {
		for undone := range 4 {
			w := newFakeWindows(t)
			want := slices.Clone(w.table.Rules)
			method, c := planDesktop(t, w.Env)
			_ = method.Apply(t.Context(), crashingAfter(w.Env, applied), c)
			_, _ = method.Undo(t.Context(), crashingAfter(w.Env, undone), c)
			for range 2 {
				if left, err := method.Undo(t.Context(), w.Env, c); err != nil || len(left) > 0 {
					t.Errorf("after %d and %d commands: %q, %v", applied, undone, left, err)
				}
				sameOnDesktop(t, "rules", w.table.Rules, want)
			}
		}
	}
}

func TestWindowsRespectsLaterChanges(t *testing.T) {
	for name, test := range map[string]struct {
		change                func(*nrptTable)
		problems, left, rules int
	}{
		"none":          {func(*nrptTable) {}, 0, 0, 1},
		"removed":       {func(n *nrptTable) { n.Rules = n.Rules[:1] }, 1, 0, 1},
		"other servers": {func(n *nrptTable) { n.Rules[1].NameServers = []string{"10.1.1.1"} }, 2, 1, 2},
		"other names":   {func(n *nrptTable) { n.Rules[1].Namespace = []string{".lan"} }, 1, 1, 2},
		"other comment": {func(n *nrptTable) { n.Rules[1].Comment = "mine" }, 2, 1, 2},
		"a rival":       {func(n *nrptTable) { n.Rules[0].Namespace = []string{"."} }, 1, 0, 1},
		"Group Policy":  {func(n *nrptTable) { n.GroupPolicy = true }, 1, 0, 1},
	} {
		w := newFakeWindows(t)
		method, c := applyDesktop(t, w.Env)
		test.change(&w.table)
		problems, checkErr := method.Check(t.Context(), w.Env, c)
		left, err := method.Undo(t.Context(), w.Env, c)
		if checkErr != nil || err != nil || len(problems) != test.problems || len(left) != test.left || len(w.table.Rules) != test.rules {
			t.Errorf("%s: problems %q, %v; left %q, %v; rules %q", name, problems, checkErr, left, err, w.table.Rules)
		}
	}
}

func TestWindowsRefusesARuleThatWouldNotHold(t *testing.T) {
	for output, want := range map[string]string{
		`{"GroupPolicy":true,"Rules":[]}`: "Group Policy",
		`{"Rules":[{"Name":"vpn","Comment":null,"Namespace":["."],"NameServers":["10.0.0.1"]}]}`: `"vpn"`,
		"Zugriff verweigert": "Zugriff verweigert",
		"":                   "cannot read the NRPT",
	} {
		w := newFakeWindows(t)
		w.Reply(powerShellLine+nrptTableQuery, output)
		if _, err := (nrpt{}).Plan(t.Context(), w.Env, netip.IPv6Loopback()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", output, err)
		}
	}
}

func TestWindowsReportsARuleThatItCannotRemove(t *testing.T) {
	w := newFakeWindows(t)
	method, c := applyDesktop(t, w.Env)
	w.Fail(powerShellLine+dropRuleScript, 1, "Acc\x8as refus\x82")
	if _, err := method.Undo(t.Context(), w.Env, c); err == nil || !strings.Contains(err.Error(), "remove the NRPT rule: PowerShell: Acc?s refus?") {
		t.Errorf("error: %v", err)
	}
}

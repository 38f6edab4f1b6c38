package sysdns

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

// runHook runs the script that Enable wrote, with its two paths moved into the machine.
func runHook(t *testing.T, m *systemtest.Machine, name string) {
	t.Helper()
	script := strings.NewReplacer("\nfrom=/", "\nfrom=$ROOT/", "\nto=/", "\nto=$ROOT/").Replace(m.Read(name))
	if strings.Count(script, "=$ROOT/") != 2 {
		t.Fatalf("the script would reach outside the test:\n%s", script)
	}
	dnstest.Program(t, "awk")
	cmd := exec.CommandContext(t.Context(), dnstest.Program(t, "sh"), "-c", script)
	cmd.Dir, cmd.Env = m.Root, append(os.Environ(), "ROOT="+m.Root)
	if out, err := cmd.CombinedOutput(); err != nil || len(out) > 0 {
		t.Fatalf("%v: %s", err, out)
	}
}

func TestSearchDomainsFollowTheNetwork(t *testing.T) {
	for name, tt := range map[string]struct {
		with           []furnishing
		script, source string
	}{
		"NetworkManager": {[]furnishing{withManager, fromManager, withFile(networkManagerUplink, lanConf)}, dispatcherScript, networkManagerUplink},
		"stub bypassed":  {bypassedStub, searchScript, resolvedRun + "resolv.conf"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := furnished(t, "linux", tt.with...)
			original := treeOf(t, m)
			mustEnable(t, m)
			for _, step := range []struct{ offered, want string }{
				{"search office.example\nnameserver 10.0.0.1\noptions rotate", "search office.example\n"},
				{"search .\n", ""},
				{"domain old.example\nsearch vpn.example Office.example.\n", "search vpn.example Office.example.\n"},
				{"search $(touch${IFS}x) `id` * a\\nnameserver \x1b[2J a..b é " + strings.Repeat("a", 255) + " lan\n", "search lan\n"},
				{"search" + strings.Repeat(" a", 99), "search" + strings.Repeat(" a", 32) + "\n"},
			} {
				m.Write(tt.source, step.offered)
				runHook(t, m, tt.script)
				if got, want := m.Read(resolvConf), marker+"nameserver 127.0.0.1\noptions ndots:2\n"+step.want; got != want {
					t.Errorf("after %q, resolv.conf = %q, want %q", step.offered, got, want)
				}
			}
			if !mustEnable(t, m).Already {
				t.Error("other search domains count as a takeover")
			}
			m.Write(tt.source, lanConf)
			if left := mustRestore(t, m).Left; left != nil {
				t.Errorf("left %q", left)
			}
			wantTree(t, m, original)
		})
	}
}

func TestSearchHookLeavesAForeignFileAlone(t *testing.T) {
	m := furnished(t, "linux", withManager, fromManager, withFile(networkManagerUplink, "search office.example\n"))
	mustEnable(t, m)
	m.Write(resolvConf, lanConf)
	want := treeOf(t, m)
	runHook(t, m, dispatcherScript)
	wantTree(t, m, want)
}

func TestRestoreStopsTheSearchUnits(t *testing.T) {
	m := furnished(t, "linux", bypassedStub...)
	mustEnable(t, m)
	m.Reply("systemctl is-active "+searchUnit, "active\n")
	mustRestore(t, m)
	if !slices.Contains(m.Commands(), "systemctl stop dnsrelay-search.path dnsrelay-search.service") {
		t.Errorf("ran %q", m.Commands())
	}
}

func TestResolvedGetsNoFixedDomainsBesideNetworkManager(t *testing.T) {
	m := furnished(t, "linux", withResolved, withManager, fromManager)
	mustEnable(t, m)
	if got := m.Read(resolvedDropIn); !strings.Contains(got, "Domains=~.\n") {
		t.Errorf("the drop-in is %q", got)
	}
}

// releasedMachine is one on which the last release was enabled through NetworkManager.
func releasedMachine(t *testing.T) (m *systemtest.Machine, original map[string]string) {
	t.Helper()
	m = furnished(t, "linux", withManager, fromManager)
	original = treeOf(t, m)
	record, err := os.ReadFile("testdata/undo-v1-networkmanager.json")
	if err != nil {
		t.Fatal(err)
	}
	m.Write(RecordPath(m.Env), string(record))
	m.Write(networkManagerDropIn, marker+"[main]\ndns=none\n")
	m.Write(resolvConf, readResolvFile(m.Env, resolvConf).pointedAt(scriptedRelay{}.Addr()))
	return m, original
}

func TestRecordWithoutAHookRestores(t *testing.T) {
	m, original := releasedMachine(t)
	mustRestore(t, m)
	wantTree(t, m, original)
}

func TestEnableAddsTheHookToAnEarlierRecord(t *testing.T) {
	m, original := releasedMachine(t)
	for _, frozen := range []bool{true, false} {
		if state, err := Status(t.Context(), m.Env); err != nil || state.FrozenSearch != frozen || state.Problems != nil {
			t.Errorf("Status = %+v, %v; want FrozenSearch %v", state, err, frozen)
		}
		if mustEnable(t, m).Already == frozen {
			t.Errorf("Already = %v", frozen)
		}
	}
	if mode := treeOf(t, m)[dispatcherScript]; !strings.HasPrefix(mode, "-rwxr-xr-x") {
		t.Errorf("the script is %.10q", mode)
	}
	golden, err := os.ReadFile("testdata/undo-v1-hook.json")
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(string(golden), ownedByRoot(m.Read(RecordPath(m.Env)))); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
	mustRestore(t, m)
	wantTree(t, m, original)
}

// ownedByRoot takes the owner, who is whoever runs the test, out of a record.
func ownedByRoot(record string) string {
	return regexp.MustCompile(`,\s+"[ug]id": \d+`).ReplaceAllString(record, "")
}

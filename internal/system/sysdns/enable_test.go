package sysdns

import (
	"context"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/dnsrelay/dnsrelay/internal/system/systemtest"
)

func mustEnable(t *testing.T, m *systemtest.Machine) Enabled {
	t.Helper()
	done, err := Enable(t.Context(), m.Env, scriptedRelay{})
	if err != nil {
		t.Fatal(err)
	}
	return done
}

func mustRestore(t *testing.T, m *systemtest.Machine) Restored {
	t.Helper()
	done, err := Restore(t.Context(), m.Env)
	if err != nil {
		t.Fatal(err)
	}
	return done
}

func wantTree(t *testing.T, m *systemtest.Machine, want map[string]string) {
	t.Helper()
	if diff := cmp.Diff(want, treeOf(t, m)); diff != "" {
		t.Errorf("files differ (-want +got):\n%s", diff)
	}
}

func wantErrorWith(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("error = %v, want %q in it", err, part)
	}
}

func TestChoosesTheMethodAndRestoresExactly(t *testing.T) {
	for _, tt := range unixMachines {
		t.Run(tt.name, func(t *testing.T) {
			t.Parallel()
			m := furnished(t, tt.goos, tt.with...)
			original := treeOf(t, m)
			if preview, err := Preview(t.Context(), m.Env, scriptedRelay{}); err != nil || preview.Method != tt.method {
				t.Fatalf("Preview chose %q, %v; want %q", preview.Method, err, tt.method)
			}
			wantTree(t, m, original)

			edits, _ := decodeSaved[[]edit](mustEnable(t, m).Change)
			if !slices.EqualFunc(edits, tt.edited, func(e edit, name string) bool { return e.Path == name }) {
				t.Errorf("edits = %v, want %v", edits, tt.edited)
			}
			if !mustEnable(t, m).Already {
				t.Error("the second Enable did not find the first in force")
			}
			for _, method := range []string{tt.method, ""} {
				if done := mustRestore(t, m); done.Method != method || done.Left != nil {
					t.Errorf("Restore = %+v, want method %q and nothing left", done, method)
				}
				wantTree(t, m, original)
			}
		})
	}
}

// crashAt runs action, and ends it as a crash would at the nth time that it
// turns to a program or the relay, which it does around every write.
func crashAt(n int, m *systemtest.Machine, action func(scriptedRelay)) (crashed bool) {
	type crash struct{}
	step := func() error { //nolint:unparam // the shape of a proof
		if n--; n < 0 {
			panic(crash{})
		}
		return nil
	}
	run := m.Run
	m.Run = func(ctx context.Context, name string, args ...string) ([]byte, error) {
		_ = step()
		defer func() { _ = step() }()
		return run(ctx, name, args...)
	}
	defer func() {
		m.Run = run
		cause := recover()
		if crashed = cause == (crash{}); cause != nil && !crashed {
			panic(cause)
		}
	}()
	action(scriptedRelay{answers: step, observable: step, reached: step})
	return false
}

func TestRestoresAfterACrashAtAnyStep(t *testing.T) {
	for _, tt := range unixMachines {
		t.Run(tt.name, func(t *testing.T) {
			t.Parallel()
			m := furnished(t, tt.goos, tt.with...)
			original := treeOf(t, m)
			for n, crashed := 0, true; crashed; n++ {
				for _, enableAgain := range []bool{false, true} {
					crashed = crashAt(n, m, func(relay scriptedRelay) {
						_, _ = Enable(t.Context(), m.Env, relay)
						_, _ = Restore(t.Context(), m.Env)
					})
					if enableAgain {
						mustEnable(t, m)
					}
					mustRestore(t, m)
					wantTree(t, m, original)
				}
			}
		})
	}
}

func TestRestoresWhateverAWriteLeftBehind(t *testing.T) {
	long := lanConf + "\n" + strings.Repeat("# comment\n", 20)
	ours := marker + "nameserver 127.0.0.1\ndomain old.example\nsearch corp.example lan\noptions ndots:2\n"
	for name, tt := range map[string]struct{ before, crashed string }{
		"only the record":      {lanConf, lanConf},
		"enable not truncated": {long, ours + long[len(ours):]},
		"undo not truncated":   {lanConf, lanConf + ours[len(lanConf):]},
	} {
		t.Run(name, func(t *testing.T) {
			m := furnished(t, "linux", withFile(resolvConf, tt.before))
			original := treeOf(t, m)
			mustEnable(t, m)
			if got := m.Read(resolvConf); got != ours {
				t.Fatalf("resolv.conf = %q, want %q", got, ours)
			}
			m.Write(resolvConf, tt.crashed)
			mustRestore(t, m)
			wantTree(t, m, original)
		})
	}
}

func TestFailedProofLeavesNoChange(t *testing.T) {
	fail := func() error { return errors.New("no") }
	asked := 0
	for want, relay := range map[string]scriptedRelay{
		"nothing was changed":     {answers: fail},
		"nothing was changed: no": {observable: fail},
		"was undone":              {reached: fail},
		"stopped answering": {answers: func() error {
			if asked++; asked > 1 {
				return fail()
			}
			return nil
		}},
	} {
		m := furnished(t, "linux", withResolved, withLAN)
		original := treeOf(t, m)
		_, err := Enable(t.Context(), m.Env, relay)
		wantErrorWith(t, err, want)
		wantTree(t, m, original)
	}
}

func TestFailedRestoreKeepsTheRecord(t *testing.T) {
	m := furnished(t, "linux", withResolved, withLAN)
	mustEnable(t, m)
	m.Fail("systemctl restart", 1, "busy")
	_, err := Restore(t.Context(), m.Env)
	wantErrorWith(t, err, "busy")
	if m.Read(resolvConf) != lanConf || !m.Exists(RecordPath(m.Env)) {
		t.Error("want resolv.conf back and the record kept")
	}
}

func TestPrivilegeIsAskedForFirst(t *testing.T) {
	m := furnished(t, "linux", withLAN)
	m.Privileged = false
	_, err := Enable(t.Context(), m.Env, scriptedRelay{answers: func() error { return errors.New("asked") }})
	wantErrorWith(t, err, "sudo")
	mustRestore(t, m) // nothing to undo
}

func TestLeavesAloneWhatOthersChanged(t *testing.T) {
	m := furnished(t, "linux", withLAN)
	mustEnable(t, m)
	const theirs = "nameserver 10.8.0.1\n"
	m.Write(resolvConf, theirs)
	if left := mustRestore(t, m).Left; len(left) != 1 || m.Read(resolvConf) != theirs {
		t.Errorf("left %q, and resolv.conf is %q", left, m.Read(resolvConf))
	}

	m = furnished(t, "linux", withResolvconf(openresolvConf))
	mustEnable(t, m)
	m.Write(openresolvConf, m.Read(openresolvConf)+"theirs=1\n")
	mustRestore(t, m)
	if got := m.Read(openresolvConf); got != "# mine\ntheirs=1\n" {
		t.Errorf("resolvconf.conf = %q", got)
	}
}

func TestStatusNoticesATakeover(t *testing.T) {
	for want, takeover := range map[string]furnishing{
		"192.168.1.1": withLAN,
		"no server":   withFile(resolvConf, ""),
		"127.0.0.53":  withReply("systemctl is-active", "inactive"),
		"changed":     withFile(resolvedDropIn, ""),
	} {
		m := furnished(t, "linux", withResolved, withFile(resolvConf, stubConf))
		mustEnable(t, m)
		takeover(t, m)
		if state, err := Status(t.Context(), m.Env); err != nil || len(state.Problems) != 1 || !strings.Contains(state.Problems[0], want) {
			t.Errorf("Status = %+v, %v; want one problem with %q", state, err, want)
		}
	}
}

func TestRecordMatchesItsGoldenFile(t *testing.T) {
	golden, err := os.ReadFile("testdata/undo-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	m := furnished(t, "linux", withResolved, withUplink, withLinkTo(resolvedRun+"resolv.conf"))
	mustEnable(t, m)
	if diff := cmp.Diff(string(golden), m.Read(RecordPath(m.Env))); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestUnreadableRecordIsRefusedAndKept(t *testing.T) {
	for text, want := range map[string]string{
		`{"version": 2, "method": 7}`: "newer dnsrelay",
		`{"version": 1, "meth`:        "damaged",
		`{}`:                          "damaged",
	} {
		m := furnished(t, "linux", withLAN)
		m.Write(RecordPath(m.Env), text)
		original := treeOf(t, m)
		_, err := Restore(t.Context(), m.Env)
		wantErrorWith(t, err, want)
		_, err = Enable(t.Context(), m.Env, scriptedRelay{})
		wantErrorWith(t, err, want)
		wantTree(t, m, original)
	}
}

func TestProbeFallsBackOnTheAPI(t *testing.T) {
	t.Parallel()
	m := systemtest.New(t, "freebsd")
	m.Install("getent")
	probe := Probe{Env: m.Env, Logged: func(_ context.Context, name string) (bool, error) {
		return slices.Contains(m.Commands(), "getent hosts "+name+"."), nil
	}}
	if err := errors.Join(probe.Observable(t.Context()), probe.Reached(t.Context())); err != nil {
		t.Error(err)
	}
	probe.Logged = func(context.Context, string) (bool, error) { return false, errors.New("refused") }
	wantErrorWith(t, probe.Observable(t.Context()), "--admin")
}

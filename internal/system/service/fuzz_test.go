package service

import (
	"context"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// FuzzManagerOutput takes its input for what systemctl, launchctl, sc.exe and getent print.
func FuzzManagerOutput(f *testing.F) {
	for _, seed := range []string{
		"LoadState=loaded\nActiveState=active\nSubState=running\n", "LoadState=not-found\n", "system/dnsrelay = {\n\tstate = running\n}\n",
		"        STATE              : 4  RUNNING\r\n", "ZUSTAND : 2  START_PENDING", "dnsrelay:x:998:997::/var/lib/dnsrelay:/usr/sbin/nologin\n",
	} {
		f.Add(seed)
	}
	root := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		env := system.Env{
			OS: "linux", Root: root, Getenv: func(string) string { return "" },
			Run: func(context.Context, string, ...string) ([]byte, error) { return []byte(text), nil },
		}
		for _, manager := range []struct {
			status func(context.Context) (State, error)
			signs  []string // of a service that runs
		}{
			{systemd{env}.status, []string{"ActiveState=active", "ActiveState=reloading"}},
			{launchd{env}.status, []string{"state = running"}},
			{windowsManager{env}.status, []string{"RUNNING"}},
		} {
			state, err := manager.status(t.Context())
			signed := strings.Contains(text, manager.signs[0]) || strings.Contains(text, manager.signs[len(manager.signs)-1])
			if err != nil || state.Running && !signed || strings.Contains(state.Detail, "\n") {
				t.Fatalf("%+v, %v", state, err)
			}
		}
		if sandbox, err := ensureAccount(t.Context(), env); err == nil {
			if a, ok := sandbox.(account); !ok || !strings.Contains(text, ":"+a.uid+":"+a.gid) {
				t.Fatalf("the account is %+v", sandbox)
			}
		}
	})
}

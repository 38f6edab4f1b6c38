package e2e

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestServiceTokenGoesOnlyToTheRunningService(t *testing.T) {
	isolated(t, func() {
		const config, settings = "/etc/dnsrelay/dnsrelay.yaml", "listen: 127.0.0.1:0\nupstream: 127.0.0.1:9\nadmin-token-file: token\n"
		emptyEtc(t)
		if err := os.Mkdir("/etc/dnsrelay", 0o750); err != nil {
			t.Fatal(err)
		}
		putFile(t, "/etc/dnsrelay/token", "secret\n")
		dir := t.TempDir()
		run := func(args ...string) *process {
			return launch(t, "env", append([]string{"DNSRELAY_SERVICE_DIR=" + dir, binary(t)}, args...)...)
		}
		startService := func(admin string) *relay {
			putFile(t, config, settings+"admin: '"+admin+"'\n")
			r := listening(t, run("serve", "--config", config))
			dnstest.Eventually(t, "the control socket", func() bool {
				_, err := os.Stat(filepath.Join(dir, "control.sock"))
				return err == nil
			})
			return r
		}

		service := startService(":8053")
		if status := run("rules").wait(t); status != 0 {
			t.Errorf("exit status %d, want 0", status)
		}
		run("rules", "--admin", "8053").wantFailure(t, 1, "needs its token")
		service.stop(t)

		// This relay has the same token, so it would answer if it were sent.
		serve(t, "127.0.0.1:9", "--admin", "8053", "--admin-token-file", "/etc/dnsrelay/token").waitLog(t, "ready")
		run("rules").wantFailure(t, 1, "needs its token")

		startService(":8054")
		putFile(t, config, settings+"admin: ':8053'\n")
		run("rules").wantFailure(t, 1, "needs its token")
	})
}

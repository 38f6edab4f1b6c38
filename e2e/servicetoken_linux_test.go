package e2e

import (
	"os"
	"testing"
)

func TestServiceTokenGoesOnlyToTheServicesAddress(t *testing.T) {
	isolated(t, func() {
		emptyEtc(t)
		if err := os.Mkdir("/etc/dnsrelay", 0o750); err != nil {
			t.Fatal(err)
		}
		putFile(t, "/etc/dnsrelay/token", "secret\n")
		serve(t, "127.0.0.1:9", "--admin", "8053", "--admin-token-file", "/etc/dnsrelay/token").waitLog(t, "ready")

		putFile(t, "/etc/dnsrelay/dnsrelay.yaml", "admin: \":8053\"\nadmin-token-file: token\n")
		if status := dnsrelay(t, "status").wait(t); status != 0 {
			t.Errorf("exit status %d, want 0", status)
		}
		dnsrelay(t, "status", "--admin", "8053").wantFailure(t, 1, "needs its token")

		putFile(t, "/etc/dnsrelay/dnsrelay.yaml", "admin: \":8054\"\nadmin-token-file: token\n")
		dnsrelay(t, "status").wantFailure(t, 1, "needs its token")
	})
}

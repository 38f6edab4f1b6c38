package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestPackagedConfigPassesCheck(t *testing.T) {
	t.Parallel()
	shipped, err := os.ReadFile(filepath.Join(repository, "packaging", "dnsrelay.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	// Prose has one space after its #, and an example has none or an indent.
	examples := regexp.MustCompile(`(?m)^#([a-z]|  (?:- |  ))`).ReplaceAllString(string(shipped), "$1")
	for name, test := range map[string]struct{ config, want string }{
		"as shipped":         {string(shipped), "ok: would listen on 127.0.0.1:53"},
		"with every example": {examples, "client: work-laptop"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			cert, key := dnstest.EncodePEM(dnstest.DefaultCA().Issue("dns.test"))
			for file, content := range map[string]string{
				"dnsrelay.yaml": test.config, "hosts.txt": "192.0.2.1 nas.example\n", "ads.txt": "ads.example\n", "allowed.txt": "fine.example\n",
				"fullchain.pem": string(cert), "privkey.pem": string(key),
			} {
				if err := os.WriteFile(filepath.Join(dir, file), []byte(content), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			p := dnsrelay(t, "check", "--config", filepath.Join(dir, "dnsrelay.yaml"), "--state-dir", dir)
			if status, out := p.wait(t), p.stdout.String(); status != 0 || !strings.Contains(out, test.want) || strings.Contains(out, "warning") {
				t.Errorf("exit status %d, want 0, %q and no warning:\n%s%s", status, test.want, out, p.stderr.String())
			}
		})
	}
}

package rediscache

import (
	"crypto/x509"
	"os"
	"os/exec"
	"testing"
)

// The system's roots are read once, so this test runs again in a process that finds none.
func TestBuiltInRootsOnASystemWithoutAny(t *testing.T) {
	if os.Getenv("SSL_CERT_FILE") != os.DevNull {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), "SSL_CERT_FILE="+os.DevNull, "SSL_CERT_DIR="+t.TempDir())
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%v: %s", err, out)
		}
		return
	}
	if newDialer(&Address{secure: true}, Network{}, nil).tls.RootCAs.Equal(x509.NewCertPool()) {
		t.Error("no root is trusted")
	}
}

//go:build manual

package protocol

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

// Knot DNS announces 1024 streams, and silently drops a connection that uses over 10.
// This needs version 3.3 or later, which Debian 12 lacks.
func TestBurstsToKnot(t *testing.T) {
	knotd, dir := dnstest.Program(t, "knotd"), t.TempDir()
	// These two only find free ports.
	server, plain := dnstest.Start(t, dnstest.DoQ, nil), dnstest.Start(t, dnstest.UDP, nil)
	at := func(addr netip.AddrPort) string { return fmt.Sprintf("%s@%d", addr.Addr(), addr.Port()) }
	cert := dnstest.DefaultCA().Issue(server.Addr().Addr().String())
	key, err := x509.MarshalPKCS8PrivateKey(cert.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"cert": string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]})),
		"key":  string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
		"zone": "$ORIGIN example.\n@ 60 SOA ns h 1 1 1 1 60\n@ 60 NS ns\n* 60 TXT a\n",
		"conf": fmt.Sprintf(`server:
  rundir: %[1]s
  listen: %[2]s
  listen-quic: %[3]s
  cert-file: %[1]s/cert
  key-file: %[1]s/key
database:
  storage: %[1]s
zone:
  - domain: example
    file: %[1]s/zone
`, dir, at(plain.Addr()), at(server.Addr())),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	server.Stop()
	plain.Stop()
	cmd := exec.CommandContext(t.Context(), knotd, "-c", filepath.Join(dir, "conf"))
	cmd.Stderr = t.Output()
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })

	r := &connRig{T: t, transport: openTransport(t, server, connCase{})}
	dnstest.Eventually(t, "Knot answers", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		return r.tryWithin(ctx, "first.example.") == nil
	})
	for range 3 {
		r.burst(60)
	}
}

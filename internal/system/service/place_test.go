//go:build unix

package service

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
)

func TestACopiedCertificateIsSaidToMissRenewals(t *testing.T) {
	m := machine(t, "linux")
	m.Write("/home/me/cert.pem", "cert")
	m.Write("/home/me/key.pem", "key")
	cmd := &cobra.Command{}
	settings := config.Bind(cmd)
	must(t, cmd.ParseFlags([]string{"--tls-cert", "/home/me/cert.pem", "--tls-key", "/home/me/key.pem"}))
	notes, err := Install(t.Context(), m.Env, Request{Binary: builtBinary, Export: settings.Export, Bind: willing.Bind})
	must(t, err)
	wantInOrder(t, strings.Join(notes, "\n"),
		"warning", "--tls-cert", "no renewal", "/etc/dnsrelay/cert.pem", "warning", "--tls-key", "no renewal", "/etc/dnsrelay/key.pem")
	wantInOrder(t, m.Read(linuxConfig), "tls-cert: /etc/dnsrelay/cert.pem", "tls-key: /etc/dnsrelay/key.pem")
}

func TestATrustAnchorOutOfReachIsCopied(t *testing.T) {
	m := machine(t, "linux")
	m.Write("/home/me/first.key", "first")
	must(t, install(t, m, builtBinary, "--dnssec", "validate", "--trust-anchor", "/home/me/first.key"))
	wantInOrder(t, m.Read(linuxConfig), "dnssec: validate", "trust-anchor: /etc/dnsrelay/first.key")
	wantInOrder(t, m.Read("/etc/dnsrelay/first.key"), "first")

	m = installedMachine(t, "--dnssec", "validate")
	m.Write("/root/second.key", "second")
	_, _, err := set(t, m, change(willing, "trust-anchor", "/root/second.key"))
	must(t, err)
	wantInOrder(t, m.Read(linuxConfig), "trust-anchor: /etc/dnsrelay/second.key")
}

package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/bench/internal/relayproc"
	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const (
	relayTimeout = 4 * time.Second
	// cacheSize fills within seconds, and is saved every savePause.
	cacheSize = "512KiB"
	savePause = time.Minute

	configFile = "dnsrelay.yaml"
	listFile   = "blocklist.txt"
)

func (s *soak) path(name string) string { return filepath.Join(s.dir, name) }

// replace writes a file aside, and renames it into place.
func (s *soak) replace(name, text string) error {
	aside := s.path(name + ".new")
	if err := os.WriteFile(aside, []byte(text), 0o600); err != nil {
		return err
	}
	return os.Rename(aside, s.path(name))
}

// writeSettings writes the files that both relays read.
func (s *soak) writeSettings() error {
	var table, restrictions strings.Builder
	for _, u := range s.upstreams {
		for n := range localNames {
			q := question{label: numbered(n), kind: local, zone: u.zone}
			fmt.Fprintln(&table, q.localAddress(), q.name())
		}
		fmt.Fprintf(&restrictions, "||%s.%s.%s^\n", restricted, u.zone, strings.TrimSuffix(domain, "."))
	}
	cert, key := dnstest.EncodePEM(dnstest.DefaultCA().Issue(dnstest.Hostname))
	_, err := relayproc.WriteCA(s.dir)
	return errors.Join(err,
		s.replace("cert.pem", string(cert)+string(key)),
		s.replace("hosts.txt", table.String()),
		s.replace("restricted.txt", restrictions.String()),
		s.replace(listFile, s.list(0)),
		s.replace(configFile, s.config(0)),
	)
}

// config differs every other reload in a way that has the relay replace its upstreams.
func (s *soak) config(reloads int) string {
	var text strings.Builder
	fmt.Fprintf(&text, `ca-file: ca.pem
tls-cert: cert.pem
tls-key: cert.pem
hosts: hosts.txt
blocklist: %s
cache-size: %s
timeout: %v
doh-conns: %d
clients:
  - match: %s
    blocklist: restricted.txt
upstream:
`, listFile, cacheSize, relayTimeout, 2+(reloads+1)/2%2, restrictedClients)
	for _, u := range s.upstreams {
		route := ""
		if u.zone != defaultZone {
			route = "[/" + u.zone + "." + domain + "/]"
		}
		fmt.Fprintf(&text, "  - %q\n", route+u.URL())
	}
	return text.String()
}

// list returns a version of the blocklist. Any part of it alone lets blocked names through.
func (s *soak) list(version int) string {
	var text strings.Builder
	for _, u := range s.upstreams {
		fmt.Fprintln(&text, question{label: numbered(version), kind: passing, zone: u.zone}.name())
		for n := range blockedNames {
			fmt.Fprintln(&text, question{label: numbered(n), kind: blocked, zone: u.zone}.name())
		}
	}
	return text.String()
}

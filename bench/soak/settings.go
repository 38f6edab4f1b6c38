package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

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
	for _, zone := range s.zones {
		for n := range localNames {
			q := question{label: numbered(n), kind: local, zone: zone}
			fmt.Fprintln(&table, q.localAddress(), q.name())
		}
		fmt.Fprintf(&restrictions, "||%s.%s.%s^\n", restricted, zone, strings.TrimSuffix(domain, "."))
	}
	cert, key := dnstest.EncodePEM(dnstest.DefaultCA().Issue(dnstest.Hostname))
	_, err := relayproc.WriteCA(s.dir)
	return errors.Join(err,
		s.replace("cert.pem", string(cert)+string(key)),
		s.replace("hosts.txt", table.String()),
		s.replace("restricted.txt", restrictions.String()),
		s.replace("anchor.txt", domainKey.ToDS(dns.SHA256).String()+"\n"),
		s.replace(listFile, s.list(passing, 0)),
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
blocklist: [%s, %q, %q]
list-refresh: %v
dnssec: validate
trust-anchor: anchor.txt
history: 1d
history-size: %d
cache-size: %s
timeout: %v
doh-conns: %d
clients:
  - match: %s
    blocklist: restricted.txt
upstream:
`, listFile, s.web.url+remoteList, fmt.Sprintf("%s/decoy%d.txt", s.web.url, s.web.decoys.Load()), listRefresh,
		historySize, cacheSize, relayTimeout, 2+(reloads+1)/2%2, restrictedClients)
	for _, u := range s.upstreams {
		route := ""
		if u.zone != defaultZone {
			route = "[/" + u.zone + "." + domain + "/]"
		}
		fmt.Fprintf(&text, "  - %q\n", route+u.URL())
	}
	if s.isolated {
		fmt.Fprintf(&text, "follow-network: true\nnetwork-resolv-conf: %s\n", resolvConf)
	}
	if s.redis != nil {
		fmt.Fprintf(&text, "redis: redis://%s\n", s.redis.addr)
	}
	return text.String()
}

// list returns a version of a blocklist: the file for passing, and the one at a URL for fetched.
// Each has half of the blocked names, so any part of either alone lets some through.
func (s *soak) list(of kind, version int) string {
	var text strings.Builder
	for n := range editedNames {
		if of == passing && isListed(n) {
			fmt.Fprintln(&text, editedName(n).name())
		}
	}
	for _, zone := range slices.Compact(slices.Clone(s.zones)) {
		fmt.Fprintln(&text, question{label: numbered(version), kind: of, zone: zone}.name())
		for n := range blockedNames {
			if (n%2 == 0) == (of == passing) {
				fmt.Fprintln(&text, question{label: numbered(n), kind: blocked, zone: zone}.name())
			}
		}
	}
	return text.String()
}

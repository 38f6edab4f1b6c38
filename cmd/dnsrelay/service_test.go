package main

import (
	"strings"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/config"
)

func TestInstallSuggestsSystemDNSOnlyWhereItCanWork(t *testing.T) {
	for listen, want := range map[string]bool{":53": true, "127.0.0.1:5053": false, "tls://:53": false} {
		note := installedNote(&config.Config{Listen: config.ListenAddresses([]byte("listen: " + listen))})
		if strings.Contains(note, "system-dns enable") != want {
			t.Errorf("%s: %s", listen, note)
		}
	}
}

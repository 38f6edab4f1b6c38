package doctor

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
	"github.com/dnsrelay/dnsrelay/internal/relay"
)

func pairFile(t *testing.T) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "pair.pem")
	cert, key := dnstest.EncodePEM(dnstest.DefaultCA().Issue(dnstest.Hostname))
	if err := os.WriteFile(path, slices.Concat(cert, key), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestEncryptedListenersAreAskedInTheirProtocol(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"tls", "https", "h3", "quic"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			upstream, pair := dnstest.Start(t, dnstest.UDP, nil).URL(), pairFile(t)
			settings := func(listen, pair string) Options {
				return options(t, "upstream", upstream, "listen", listen, "tls-cert", pair, "tls-key", pair)
			}
			opts := settings(scheme+"://127.0.0.1:0", pair)
			running, err := relay.Start(opts.Config, opts.Log, relay.Options{})
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = running.Stop() })
			listen := running.Addrs()[0].String()

			findings := Run(t.Context(), settings(listen, pair))
			want(t, findings, "port", OK, "The relay holds "+listen)
			want(t, findings, "relay", OK, "relayed name")
			want(t, findings, "loop", OK)
			want(t, Run(t.Context(), settings(listen, pairFile(t))), "port", Warning, "cannot verify", "--listen "+listen)
		})
	}
}

package dnssec

import (
	"errors"
	"io/fs"
	"testing"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestBuiltInAnchorsAreThoseOfDNSRootData(t *testing.T) {
	for _, path := range []string{"/usr/share/dns/root.key", "/usr/share/dns/root.ds"} {
		anchors, err := ReadAnchors(path)
		if errors.Is(err, fs.ErrNotExist) {
			dnstest.Unavailable(t, "dns-root-data is not installed")
		} else if err != nil {
			t.Fatal(err)
		}
		if (Options{Anchors: anchors}).ID() != (Options{Anchors: rootAnchors()}).ID() {
			t.Errorf("%s has other keys than%s", path, rootKeys)
		}
	}
}

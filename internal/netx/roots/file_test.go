package roots

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestRootsAsPeopleSaveThem(t *testing.T) {
	ca := dnstest.DefaultCA()
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(ca.PEM())
	for name, data := range map[string][]byte{
		"PEM": ca.PEM(), "DER": ca.Certificate().Raw, "UTF-16": utf16,
		"BOM and CRLF": append([]byte("\ufeff"), bytes.ReplaceAll(ca.PEM(), []byte("\n"), []byte("\r\n"))...),
	} {
		path := filepath.Join(t.TempDir(), "roots")
		if err := os.WriteFile(path, data, 0o600); err != nil {
			t.Fatal(err)
		}
		if roots, err := Read(path); err != nil || len(roots) != 1 || !roots[0].Equal(ca.Certificate()) {
			t.Errorf("%s: %d roots, %v", name, len(roots), err)
		}
	}
}

//go:build unix

package transport

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestResolvConfIsRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "resolv.conf")
	text := "#nameserver 192.0.2.9\nsearch lan\nnameserver\nnameserver x\nnameserver\t192.0.2.1 # router\r\nnameserver fe80::1%eth0"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	got := readNameServers([]string{path + ".missing", path})
	if want := addressList("192.0.2.1 fe80::1%eth0"); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

package state_test

import (
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/state"
)

func TestLastGoodKeepsItsFormat(t *testing.T) {
	golden, err := os.ReadFile("testdata/last-good-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	want := state.LastGood{
		Saved: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC), File: "/etc/dnsrelay/dnsrelay.yaml",
		Text: "doh: dns.example\ntimeout: 2s\n", StartText: "doh: dns.example\n",
	}
	dir := state.Peek(t.TempDir())
	path := dir.Path("last-good.json")
	if err := dir.SaveLastGood(want); err != nil {
		t.Fatal(err)
	}
	if written, _ := os.ReadFile(path); string(written) != string(golden) {
		t.Errorf("wrote %s", written)
	}
	if info, err := os.Stat(path); err != nil || runtime.GOOS != "windows" && info.Mode() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
	if got, err := dir.LastGood(); err != nil || got != want {
		t.Errorf("read %+v, %v", got, err)
	}

	for text, cause := range map[string]string{`{"version": 2}`: "version 2", string(golden[:40]): "damaged"} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := dir.LastGood(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", text, err, cause)
		}
	}
}

package system

import (
	"os"
	"testing"
)

func TestTextStaysTextInPowerShell(t *testing.T) {
	for text, want := range map[string]string{"": "''", "it's $HOME; `n": "'it''s $HOME; `n'", "‘a’‚b‛": "'‘‘a’’‚‚b‛‛'"} {
		if got := QuotePowerShell(text); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}

func TestWritingClearsWhatACrashLeft(t *testing.T) {
	env := Env{Root: t.TempDir()}
	const leftover = "/.dnsrelay-1.tmp"
	if err := os.WriteFile(env.Path(leftover), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if err := env.WriteFile("/file", nil, 0o600); err != nil || env.Exists(leftover) {
		t.Errorf("error %v, leftover %t", err, env.Exists(leftover))
	}
}

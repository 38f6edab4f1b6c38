package admin

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTokenFilesWorkAsPeopleSaveThem(t *testing.T) {
	read := func(content string) (string, error) {
		path := filepath.Join(t.TempDir(), "token")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return ReadToken(path)
	}
	for _, content := range []string{"ab", "ab\n", "\n ab \r\n\r\n", "\ufeffab\u00a0", "\xff\xfea\x00b\x00\r\x00\n\x00", "\xfe\xff\x00a\x00b"} {
		if token, err := read(content); token != "ab" {
			t.Errorf("%q: got %q, %v", content, token, err)
		}
	}
	for content, cause := range map[string]string{
		"": "is empty", "\r\n\r\n": "is empty", "secret\nsecret": "more than one line", "secret\xff": "ASCII", strings.Repeat("secret", 700): "4 KiB",
	} {
		_, err := read(content)
		if wantError(t, err, cause); err != nil && strings.Contains(err.Error(), "secretsecret") {
			t.Errorf("the error holds the token: %v", err)
		}
	}
}

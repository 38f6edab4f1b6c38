package lists

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"strings"
	"testing"
	"unicode"
)

// FuzzListInput takes its input for a saved copy, the content of one, and the location of a list.
func FuzzListInput(f *testing.F) {
	var saved bytes.Buffer
	text, err := newSpool(strings.NewReader("ads.example\n"), maxTextSize)
	if err != nil || writeCopy(&saved, text, validators{}) != nil {
		f.Fatal(err)
	}
	f.Add(saved.String())
	f.Add(strings.SplitN(saved.String(), "\n", 3)[2])
	for _, seed := range []string{"https://u:p@lists.example:8443/a/hosts.txt?k=v", "[::1]/ads.txt", "a\x1b[2J.txt", `{"size":-1,"sha256":""}` + "\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		checkCopy(t, input)
		checkCopy(t, fmt.Sprintf("%s%s\n%x\n%s", copyMagic, copyVersion, sha256.Sum256([]byte(input)), input)) // past the checksum

		const secret = "hunter2"
		if strings.Contains(input, secret) {
			return
		}
		for _, location := range []string{input, "https://u:" + secret + "@" + input, "https://h/" + secret + "/" + input, "https://h/?" + input + secret} {
			if name := (Source{Location: location}).Name(); strings.Contains(name, secret) || strings.ContainsFunc(name, unicode.IsControl) {
				t.Fatalf("%q is shown as %q", location, name)
			}
		}
	})
}

// checkCopy requires that what can be read survives being saved again.
func checkCopy(t *testing.T, saved string) {
	text, v, err := readCopy(strings.NewReader(saved))
	if err != nil {
		if strings.ContainsFunc(err.Error(), unicode.IsControl) {
			t.Fatalf("error %q", err)
		}
		return
	}
	if text.size < 0 || text.size > maxTextSize {
		t.Fatalf("the size is %d", text.size)
	}
	var rewritten bytes.Buffer
	if err := writeCopy(&rewritten, text, v); err != nil {
		t.Fatal(err)
	}
	if len(saved) > maxValidatorSize { // JSON's escapes could make the header too long
		return
	}
	again, sameV, err := readCopy(&rewritten)
	if err != nil || sameV != v || again.size != text.size || again.digest != text.digest {
		t.Fatalf("saved again, it has %+v: %v", sameV, err)
	}
	if packed, _ := io.ReadAll(again.gzipped()); !strings.HasSuffix(saved, string(packed)) {
		t.Fatalf("the text has become %x", packed)
	}
}

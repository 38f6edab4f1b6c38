package lists

import (
	"slices"
	"testing"
)

func TestShownNamesHoldNoSecrets(t *testing.T) {
	for location, want := range map[string]string{
		"dir/ads\x1b.txt":                             `dir/ads\x1b.txt`,
		"https://lists.test":                          "https://lists.test",
		"HTTPS://user:pw@lists.test:8443/hosts?k=1#f": "https://lists.test:8443/hosts",
		"https://lists.test/key/ads.txt.gz":           "https://lists.test/.../ads.txt.gz",
		"https://lists.test/ads/key":                  "https://lists.test/...",
		"https://lists.test/?key":                     "https://lists.test/...",
		"https://lists.test/ads.txt;key":              "https://lists.test/...",
		"https://lists.test/9f8e7d6c5b4a39281706.txt": "https://lists.test/...",
		"https://user:p w@lists.test/":                "https://...",
	} {
		if got := (Source{Location: location}).Name(); got != want {
			t.Errorf("%q is shown as %q, want %q", location, got, want)
		}
	}
}

func TestShownNamesAreUnique(t *testing.T) {
	r := open(t, Options{}, []Source{{Kind: Blocklist, Location: listURL}, {Kind: Blocklist, Location: listURL + "?b"}, {Kind: Allowlist, Location: listURL}}, []Source{{Kind: Names, Location: listURL}})
	var names []string
	for _, s := range r.Status() {
		names = append(names, s.Name)
	}
	if want := []string{listURL, listURL + " (2)", listURL + " (3)", listURL}; !slices.Equal(names, want) {
		t.Errorf("names %q, want %q", names, want)
	}
}

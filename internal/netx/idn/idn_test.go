package idn

import (
	"strings"
	"testing"
)

func TestParse(t *testing.T) {
	if name, err := Parse("_a.Bücher.example"); err != nil || name.String() != "_a.xn--bcher-kva.example" {
		t.Errorf("got %v, %v", name, err)
	}
	for _, text := range []string{"https://a.example", strings.Repeat("ü", 1000), "a..example"} {
		if name, err := Parse(text); err == nil {
			t.Errorf("%.20q is %v", text, name)
		}
	}
}

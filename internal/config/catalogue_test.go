package config

import (
	"io/fs"
	"strings"
	"testing"
)

func TestAnEditKeepsShortNames(t *testing.T) {
	missing := func(string, string) (string, error) { return "", fs.ErrNotExist }
	edit := Edit{Set: []Flag{{"blocklist", "hagezi-pro"}, {"doh", "quad9"}, {"upstream", "192.0.2.1"}}}
	text, err := edit.Apply("config.yaml", nil, missing)
	if err != nil || !strings.Contains(string(text), " hagezi-pro\n") || !strings.Contains(string(text), " quad9\n") {
		t.Fatalf("got %s, %v", text, err)
	}
	if c, err := Parse("config.yaml", text); err != nil || c.Upstreams[0].Host() != "dns.quad9.net" {
		t.Errorf("got %+v, %v", c, err)
	}
	_, err = Edit{Set: []Flag{{"blocklist", "oisd-smal"}}}.Apply("config.yaml", nil, missing)
	if err == nil || !strings.Contains(err.Error(), `did you mean "oisd-small"`) {
		t.Errorf("got %v, want a hint", err)
	}
}

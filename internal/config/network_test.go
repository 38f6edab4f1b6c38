package config

import (
	"strings"
	"testing"
)

func TestDNS64Values(t *testing.T) {
	for text, want := range map[string]string{"auto": "auto", "off": "off", "": "auto", "64:ff9b::/96": "64:ff9b::/96"} {
		c := Config{FollowNetwork: true}
		var err error
		c.DNS64, err = parseDNS64(text)
		c.completeNetwork()
		got := "off"
		if c.DNS64.Auto {
			got = "auto"
		} else if c.DNS64.Prefix.IsValid() {
			got = c.DNS64.Prefix.String()
		}
		if err != nil || got != want {
			t.Errorf("%q is %s, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"autp", "192.0.2.0/24", "64:ff9b::/95", "64:ff9b::"} {
		if _, err := parseDNS64(text); err == nil {
			t.Errorf("%q was taken", text)
		}
	}
}

func TestFileThatNothingWatchesIsWarnedOf(t *testing.T) {
	c := Config{NetworkResolvConf: "resolv.conf"}
	if c.completeNetwork(); len(c.Warnings) != 1 || !strings.Contains(c.Warnings[0], "--follow-network") {
		t.Errorf("warnings %q", c.Warnings)
	}
}

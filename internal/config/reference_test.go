package config

import (
	"os"
	"strings"
	"testing"
)

// The defaults that no single value spells, as the reference words them.
// Every other setting without a preset has the default "none".
var wordedDefaults = map[string]string{
	"listen":     "`127.0.0.1:53`, and `[::1]:53` where it exists",
	"allow-from": "loopback, private, 100.64/10, link-local, the host's own IPv6 subnets",
	"doh":        "`" + defaultDoH + "`, if no default upstream is named",
	"bootstrap":  "built-in addresses, then the system's name servers",
	"dns64":      "`auto` when following, else `off`",
	"admin":      "off",
	"query-log":  "off",
	"log-file":   "stderr",
}

func TestTheReferenceListsExactlyTheSettingsWithTheirDefaults(t *testing.T) {
	page, err := os.ReadFile("../../docs/settings.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(page), "\n## Settings")
	section, _, _ = strings.Cut(section, "\n## ")

	type row struct{ Flag, Default string }
	var documented, actual []row
	for line := range strings.Lines(section) {
		if cells := strings.Split(line, " | "); strings.HasPrefix(line, "| `-") && len(cells) > 1 {
			documented = append(documented, row{strings.TrimPrefix(cells[0], "| "), cells[1]})
		}
	}
	for _, s := range settings {
		r := row{"`--" + s.name + "`", "none"}
		if s.short != "" {
			r.Flag += ", `-" + s.short + "`"
		}
		if s.list {
			r.Flag += " (list)"
		}
		if s.preset != "" {
			r.Default = "`" + s.preset + "`"
		} else if words, ok := wordedDefaults[s.name]; ok {
			r.Default = words
		}
		actual = append(actual, r)
	}
	equal(t, documented, actual)
}

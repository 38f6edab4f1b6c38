package config

import (
	"log/slog"
	"strings"

	"github.com/dnsrelay/dnsrelay/wire"
)

// parseLogName returns nil for all names.
func parseLogName(text string) (wire.Name, error) {
	if strings.Trim(text, "*.") == "" {
		return nil, nil
	}
	return parseDomain(text)
}

func (c *Config) warnOfUnusedLogName() {
	if c.Log.Domain != nil && c.Log.Level > slog.LevelDebug {
		c.Warnings = append(c.Warnings, "--log-name has no effect without --log-level debug or trace")
	}
}

package config

import (
	"fmt"
	"slices"
)

// IsClientID reports whether text, in lower case, can follow "id:" in a match.
func IsClientID(text string) bool { return clientID.MatchString(text) }

func addLeases(c *Config, path string) error {
	if !slices.Contains(c.Leases, path) {
		c.Leases = append(c.Leases, path)
	}
	return nil
}

// warnOfUnknownHostNames tells of matches that nothing can meet.
func (c *Config) warnOfUnknownHostNames() {
	for _, client := range c.Clients {
		if i := slices.IndexFunc(client.Match, func(m Match) bool { return m.HostName != "" }); i >= 0 && len(c.Leases) == 0 {
			c.Warnings = append(c.Warnings, fmt.Sprintf("the client %q matches the host name %s, which needs --leases", client.Name, client.Match[i]))
		}
	}
}

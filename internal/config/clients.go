package config

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/dnsrelay/dnsrelay/internal/clients/access"
)

const clientsName = "clients"

// A Client is a set of addresses with filtering of its own.
type Client struct {
	Name                   string // its first match, if the file gives none
	Match                  []netip.Prefix
	Blocklists, Allowlists []string // besides the global ones
	Unfiltered             bool
}

var clientFields = []field[Client]{
	{name: "name", apply: func(c *Client, s string) error { return set(&c.Name, s, clientName) }},
	{name: "match", list: true, apply: func(c *Client, s string) error { return add(&c.Match, s, access.ParsePrefix) }},
	{name: "blocklist", list: true, path: true, apply: func(c *Client, s string) error { return addLocation(&c.Blocklists, s) }},
	{name: "allowlist", list: true, path: true, apply: func(c *Client, s string) error { return addLocation(&c.Allowlists, s) }},
	{name: "filter", apply: func(c *Client, s string) error {
		filter, err := toggle(s)
		c.Unfiltered = !filter
		return err
	}},
}

func clientName(text string) (string, error) {
	const longest = 64
	if len([]rune(text)) > longest {
		return "", fmt.Errorf("a client's name has at most %d characters", longest)
	}
	return text, nil
}

func (f file) clients(node *yaml.Node) ([]Client, error) {
	owners := map[netip.Prefix]string{}
	return readSection(f, clientsName, node, clientFields, func(c *Client) error {
		if len(c.Match) == 0 {
			return errors.New(`this client has no "match"`)
		}
		if c.Name == "" {
			c.Name = c.Match[0].String()
		}
		if i := slices.IndexFunc(c.Match, func(p netip.Prefix) bool { return owners[p] != "" }); i >= 0 {
			return fmt.Errorf("%s is in both %q and %q; keep it in one", c.Match[i], owners[c.Match[i]], c.Name)
		}
		for _, subnet := range c.Match {
			owners[subnet] = c.Name
		}
		return nil
	})
}

// warnOfIdleLists tells of lists that "filter: false" leaves without effect.
func (c *Config) warnOfIdleLists() {
	for _, client := range c.Clients {
		if client.Unfiltered && len(client.Blocklists)+len(client.Allowlists) > 0 {
			c.Warnings = append(c.Warnings, fmt.Sprintf(`the client %q has "filter: false", so its lists have no effect`, client.Name))
		}
	}
}

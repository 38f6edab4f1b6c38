package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dnsrelay/dnsrelay/internal/clients/access"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

const clientsName = "clients"

// A Client is a set of devices with filtering of its own.
type Client struct {
	Name                   string // its first match, if the file gives none
	Match                  []Match
	Blocklists, Allowlists []string // besides the global ones
	Unfiltered             bool
	Block, Allow           []wire.Name
	Upstreams              []transport.Address // in place of the default ones
	SafeSearch, YouTube    bool
	Schedules              []Schedule
}

// A Match is one way to know a client. One of its fields is set, in lower case.
type Match struct {
	Subnet            netip.Prefix
	MAC, HostName, ID string
}

// String returns m as the config file has it.
func (m Match) String() string {
	switch {
	case m.Subnet.IsValid():
		return m.Subnet.String()
	case m.ID != "":
		return "id:" + m.ID
	}
	return m.MAC + m.HostName
}

var (
	clientID = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$`)
	// The last label needs a letter, so that a mistyped address is not taken for a name.
	hostName     = regexp.MustCompile(`^([a-z0-9_-]{1,63}\.)*[a-z0-9_-]*[a-z][a-z0-9_-]*$`)
	endsInNumber = regexp.MustCompile(`(^|\.)\d+$`)
	likeIPv4     = regexp.MustCompile(`^\d+\.\d+\.`)
)

func parseMatch(text string) (m Match, err error) {
	lower := strings.ToLower(text)
	if id, ok := strings.CutPrefix(lower, "id:"); ok {
		if !clientID.MatchString(id) {
			return Match{}, fmt.Errorf("%.70q is not an ID, which has up to 63 letters, digits and hyphens, as a label of a name does", text)
		}
		return Match{ID: id}, nil
	}
	if mac, ok := ParseMAC(text); ok {
		return Match{MAC: mac}, nil
	}
	const longestName = 253
	if len(lower) <= longestName && hostName.MatchString(lower) && !likeIPv4.MatchString(lower) {
		return Match{HostName: lower}, nil
	}
	if m.Subnet, err = access.ParsePrefix(text); err != nil {
		return Match{}, fmt.Errorf("%w; a match may also be a MAC, a host name or id:NAME", err)
	}
	return m, nil
}

// ParseMAC returns a 48-bit MAC in lower case and with colons. Twelve bare digits are not
// taken for one, as they are also the host name of a container.
func ParseMAC(text string) (_ string, ok bool) {
	const size = 6
	mac, _ := net.ParseMAC(text)
	return mac.String(), len(mac) == size && strings.ContainsAny(text, ":-.")
}

var clientFields = []field[Client]{
	{name: "name", apply: func(c *Client, s string) error { return set(&c.Name, s, clientName) }},
	{name: "match", list: true, apply: func(c *Client, s string) error { return add(&c.Match, s, parseMatch) }},
	{name: "blocklist", list: true, path: true, apply: func(c *Client, s string) error { return addLocation(&c.Blocklists, s) }},
	{name: "allowlist", list: true, path: true, apply: func(c *Client, s string) error { return addLocation(&c.Allowlists, s) }},
	{name: "filter", apply: func(c *Client, s string) error {
		filter, err := toggle(s)
		c.Unfiltered = !filter
		return err
	}},
	{name: "block", list: true, apply: func(c *Client, s string) error { return add(&c.Block, s, ParseRuleName) }},
	{name: "allow", list: true, apply: func(c *Client, s string) error { return add(&c.Allow, s, ParseRuleName) }},
	{name: upstreamName, list: true, apply: func(c *Client, s string) error { return add(&c.Upstreams, s, parseUpstream) }},
	{name: "safe-search", apply: func(c *Client, s string) error { return set(&c.SafeSearch, s, toggle) }},
	{name: "safe-youtube", apply: func(c *Client, s string) error { return set(&c.YouTube, s, toggle) }},
	{name: schedulesName, section: func(f file, c *Client, node *yaml.Node) (err error) {
		c.Schedules, err = f.schedules(node)
		return err
	}},
}

// ParseRuleName reads the name of a rule, which covers its subdomains. It may be a
// link, or * for every name, which gives the root.
func ParseRuleName(text string) (wire.Name, error) {
	if text = strings.TrimSpace(text); text == "*" || text == "." {
		return wire.Name{0}, nil
	}
	if _, afterScheme, ok := strings.Cut(text, "://"); ok && !strings.ContainsAny(text[:len(text)-len(afterScheme)-len("://")], "/?#") {
		text = afterScheme
	}
	if end := strings.IndexAny(text, "/?#"); end >= 0 {
		text = text[:end]
	}
	text = text[strings.LastIndexByte(text, '@')+1:]
	if host, _, err := net.SplitHostPort(text); err == nil {
		text = host
	}
	if _, err := netip.ParseAddr(strings.Trim(text, "[]")); err == nil {
		return nil, fmt.Errorf("%.50q is an address, and DNS can block or allow only a name", text)
	}
	if strings.Trim(text, "*.") == "" {
		return nil, errors.New("give a name, such as ads.example, or * for every name")
	}
	name, err := parseDomain(text)
	if err == nil && endsInNumber.MatchString(name.String()) {
		return nil, fmt.Errorf("%.64q is not a domain, as it ends in a number", text)
	}
	return name, err
}

func clientName(text string) (string, error) {
	const longest = 64
	if len([]rune(text)) > longest {
		return "", fmt.Errorf("a client's name has at most %d characters", longest)
	}
	return text, nil
}

func (f file) clients(node *yaml.Node) ([]Client, error) {
	owners := map[Match]string{}
	return readSection(f, clientsName, node, clientFields, func(c *Client) error {
		if len(c.Match) == 0 {
			return errors.New(`this client has no "match"`)
		}
		if c.Upstreams = withoutRepeats(c.Upstreams); len(c.Upstreams) > maxRouteUpstreams {
			return fmt.Errorf("this client has more than %d upstreams", maxRouteUpstreams)
		}
		if c.Name == "" {
			c.Name = c.Match[0].String()
		}
		for _, m := range c.Match {
			if owners[m] != "" {
				return fmt.Errorf("%s is in both %q and %q; keep it in one", m, owners[m], c.Name)
			}
		}
		for _, m := range c.Match {
			owners[m] = c.Name
		}
		return nil
	})
}

// warnOfIdleLists tells of rules that "filter: false" leaves without effect.
func (c *Config) warnOfIdleLists() {
	for _, client := range c.Clients {
		switch {
		case !client.Unfiltered:
		case len(client.Blocklists)+len(client.Allowlists) > 0:
			c.Warnings = append(c.Warnings, fmt.Sprintf(`the client %q has "filter: false", so its lists have no effect`, client.Name))
		case len(client.Block)+len(client.Schedules) > 0 || client.SafeSearch || client.YouTube:
			c.Warnings = append(c.Warnings, fmt.Sprintf(`the client %q has "filter: false", so its rules have no effect`, client.Name))
		}
	}
}

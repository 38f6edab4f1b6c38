package config

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A Hint is what a wrong word probably stands for. The zero value says nothing.
type Hint struct {
	Setting, Value string // the value may be empty
	Command        string // a whole command line, in place of a setting
	Note           string // sentences
}

// GuessFlag returns the hint for a flag of another program, such as -p or --port.
func GuessFlag(flag string) Hint {
	long := strings.HasPrefix(flag, "--")
	return findGuess(func(word string) bool {
		return word == flag || long && strings.HasPrefix(word, "--") && bare(word) == bare(flag)
	})
}

// GuessCommand returns the hint for a command of another program. The root's parent is empty.
func GuessCommand(parent, command string) Hint {
	return findGuess(func(word string) bool {
		under, name, found := strings.Cut(word, "/")
		if !found {
			under, name = "", word
		}
		return under == parent && name[0] != '-' && bare(name) == bare(command)
	})
}

func findGuess(matches func(word string) bool) Hint {
	for _, g := range guesses {
		if slices.ContainsFunc(strings.Fields(g.words), matches) {
			if strings.HasPrefix(g.meant, "dnsrelay ") {
				return Hint{Command: g.meant, Note: g.note}
			}
			name, value, _ := strings.Cut(g.meant, " ")
			return Hint{Setting: name, Value: value, Note: g.note}
		}
	}
	return Hint{}
}

// HintAmong returns the one of the valid flags or keys that word stands for, by habit or
// else by a slip. A flag comes with its dashes.
func HintAmong(word string, valid []string) Hint {
	if !strings.HasPrefix(word, "-") {
		word = "--" + word
	}
	near := nearest(word, valid)
	if h := GuessFlag(word); slices.Contains(valid, h.Setting) && bare(near) != bare(word) && near != routesName {
		return h
	}
	return Hint{Setting: near}
}

// Flag returns the setting as it is typed on a command line.
func (h Hint) Flag() string {
	if s := lookup(h.Setting); s != nil && s.toggle {
		return h.withValue("--"+h.Setting, "=")
	}
	return h.withValue("--"+h.Setting, " ")
}

// String returns the end of an error about a command line, such as `; did you mean "--listen"?`.
func (h Hint) String() string { return h.question(h.Flag()) }

func (h Hint) forKey() string { return h.question(h.withValue(h.Setting, ": ")) }

func (h Hint) forVariable() string {
	return h.question(h.withValue((&setting{name: h.Setting}).variable(), "="))
}

func (h Hint) withValue(name, separator string) string {
	if h.Value == "" {
		return name
	}
	return name + separator + h.Value
}

func (h Hint) question(meant string) string {
	if h.Command != "" {
		meant = h.Command
	} else if h.Setting == "" {
		return ""
	}
	return strings.TrimSpace(fmt.Sprintf("; did you mean %q? %s", meant, h.Note))
}

// MeansNetwork reports whether text, given for the named setting, is a guess at the upstream "network".
func MeansNetwork(name, text string) bool {
	return slices.Contains([]string{upstreamName, "fallback", "bootstrap"}, name) && isNetworkWord(text)
}

// UnknownHosts returns a warning for each upstream whose host is a single label that the tables,
// which may be nil, do not have. Few resolvers know such a name, so it is most likely a guess at a keyword.
func (c *Config) UnknownHosts(addresses func(wire.Name) []netip.Addr) (warnings []string) {
	check := func(role string, addrs []transport.Address) {
		for _, addr := range addrs {
			host := strings.ToLower(addr.Host())
			if _, known := addr.AddrPort(); known || host == "" || host == "localhost" || strings.Contains(host, ".") {
				continue
			}
			if name, err := wire.ParseName(host); err != nil || addresses != nil && len(addresses(name)) > 0 {
				continue
			}
			hint := Suggest(host, append(slices.Sorted(maps.Keys(providers)), "network"))
			switch {
			case isNetworkWord(host):
				hint = networkHint
			case hint == "" || host == "network" || providers[host] != "":
				hint = "; unless the bootstrap resolver knows it, give an address or a full name"
			}
			warning := fmt.Sprintf("the %s %q is taken for a host name, which no table has%s", role, host, hint)
			if !slices.Contains(warnings, warning) {
				warnings = append(warnings, warning)
			}
		}
	}
	check("upstream", c.Upstreams)
	check("fallback", c.Fallback)
	check("bootstrap resolver", c.Bootstrap)
	for _, route := range c.Routes {
		check("upstream", route.Upstreams)
	}
	for _, client := range c.Clients {
		check("upstream", client.Upstreams)
	}
	return warnings
}

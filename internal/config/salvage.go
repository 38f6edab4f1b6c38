package config

import (
	"os"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

var (
	// salvaged are the settings that say where the relay is and how its upstreams are reached.
	salvaged = []string{
		"listen", "tls-cert", "admin", "admin-token-file",
		upstreamName, "doh", "fallback", "bootstrap", proxyName, "ca-file", "timeout", hostsName,
		"follow-network", "network-resolv-conf", "dnssec", "trust-anchor", "dnssec-insecure",
	}
	topLevelKey = regexp.MustCompile(`(?m)^\w`)
)

// Salvage returns what is usable of settings that do not load, so that a diagnosis
// can go on. It has only upstreams that were named, never the default, and none
// if their proxy may be lost.
func (l *Loader) Salvage() *Config {
	c := new(Config)
	for _, s := range settings {
		if s.preset != "" {
			_ = s.value.apply(c, s.preset) // a default is valid
		}
	}
	_, misspelled := checkVariables()
	proxyLost := misspelled != nil

	layers := l.withoutFile()
	if path, ok := configPath(layers); ok {
		_ = addFile(layers, salvageFile(path.text)) // without it, flags and variables still count
	}
	values, _ := valuesInForce(layers) // none, if a list is too long
	for _, v := range values {
		if !slices.Contains(salvaged, v.setting.name) {
			continue
		}
		if next := *c; v.applyTo(&next) == nil {
			*c = next
		} else if v.setting.name == proxyName {
			proxyLost = true
		}
	}

	c.Routes, _ = mergeRoutes(c.Routes)
	if len(c.Listen) == 0 {
		c.Listen = listen.DefaultAddresses()
	}
	if proxyLost || len(c.Upstreams) == 0 {
		c.Upstreams, c.Fallback = nil, nil
	}
	return c
}

// ListenAddresses returns where a relay listens whose config file holds data,
// whatever else is wrong with it. Without a valid address, they are the defaults.
func ListenAddresses(data []byte) []listen.Address {
	var f file
	text, _ := decodeText(f.path, data)
	blocks := []string{text}
	if !isYAML(text) {
		blocks = keyBlocks(text)
	}
	var addrs []listen.Address
	for _, block := range slices.DeleteFunc(blocks, func(block string) bool { return !isYAML(block) }) {
		for _, written := range f.unchecked(lookup("listen"), block) {
			if addr, err := listen.ParseAddress(written); err == nil {
				addrs = append(addrs, addr)
			}
		}
	}
	if len(addrs) == 0 {
		return listen.DefaultAddresses()
	}
	return addrs
}

// keyBlocks cuts text before each top-level key.
func keyBlocks(text string) (blocks []string) {
	starts := append(topLevelKey.FindAllStringIndex(text, -1), []int{len(text)})
	for i, start := range starts[:len(starts)-1] {
		blocks = append(blocks, text[start[0]:starts[i+1][0]])
	}
	return blocks
}

// salvageFile reads each top-level key by itself, so that one mistake costs no other.
func salvageFile(path string) (found []given) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() { // a pipe has been read already
		return nil
	}
	text, _ := ReadText(path)
	values := map[string][]value{}
	for i, block := range keyBlocks(text) {
		name, _, _ := strings.Cut(block, ":")
		if name = strings.TrimSpace(name); !slices.Contains(salvaged, name) {
			continue
		}
		for _, text := range (file{path}).unchecked(lookup(name), block) {
			values[name] = append(values[name], value{setting: lookup(name), text: text, order: i})
		}
	}
	for _, values := range values {
		found = append(found, given{fromFile, values})
	}
	return found
}

// unchecked returns the values of a block with one key. If they are not YAML,
// the block stands for them, so that the key is known to be there and broken.
func (f file) unchecked(s *setting, block string) (texts []string) {
	var keys map[string]yaml.Node
	if yaml.Unmarshal([]byte(block), &keys) != nil {
		if s.path {
			return nil // any text is a valid path, so the mistake would go unseen
		}
		return []string{block}
	}
	for _, item := range items(new(keys[s.name])) {
		if item = unalias(item); item.Kind == yaml.ScalarNode {
			if item.Tag != "!!null" {
				texts = append(texts, f.text(s, item))
			}
		} else if !s.path {
			texts = append(texts, block)
		}
	}
	return texts
}

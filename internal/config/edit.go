package config

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// An Edit is a change to some settings of a config file.
type Edit struct {
	// Set are the new values. Those of a list replace it, and a route replaces only
	// the routes of its own domains.
	Set []Flag
	// Unset are the keys to remove, and the routes, each as [/DOMAIN/].
	Unset []string
}

// Apply returns data, the content of the file at path, with the edit made. All else
// stays as it is written, comments too. place is as in [ExportOptions].
func (e Edit) Apply(path string, data []byte, place func(key, path string) (string, error)) ([]byte, error) {
	texts, err := e.texts(place)
	if err != nil {
		return nil, err
	}
	d, err := readDocument(path, data)
	if err != nil {
		return nil, err
	}
	before := d.text()
	for _, name := range e.Unset {
		if err := d.unset(name); err != nil {
			return nil, err
		}
	}
	for _, key := range layerKeys() {
		if len(texts[key]) == 0 {
			continue
		}
		if s := lookup(key); s != nil && s.sharesList != "" && len(texts[s.sharesList]) == 0 {
			if err := d.unset(s.sharesList); err != nil {
				return nil, err
			}
		}
		if err := d.set(key, texts[key]); err != nil {
			return nil, err
		}
	}
	switch text := d.text(); {
	case text == before:
		return data, nil
	case bytes.Contains(data, []byte("\r\n")):
		return []byte(strings.ReplaceAll(text, "\n", "\r\n")), nil
	default:
		return []byte(text), nil
	}
}

// texts checks the new values, and returns them as they are to be written, by their keys in the layers.
func (e Edit) texts(place func(key, path string) (string, error)) (map[string][]string, error) {
	paths := exporter{ExportOptions: ExportOptions{Place: place}}
	mixed := slices.ContainsFunc(e.Set, func(f Flag) bool { return f.Name == upstreamName && !hasRoutePrefix(f.Value) })
	texts := map[string][]string{}
	for _, f := range e.Set {
		s, key, text := lookup(f.Name), f.Name, f.Value
		switch {
		case key == configName:
			return nil, &Error{"--" + key, errors.New("one config file cannot name another")}
		case strings.TrimSpace(text) == "" && !s.optional:
			return nil, &Error{"--" + key, fmt.Errorf("the value is empty; to remove the setting, use --unset %s", key)}
		case slices.Contains(e.Unset, key) && !hasRoutePrefix(text):
			return nil, &Error{"--" + key, errors.New("it is also named by --unset")}
		}
		if err := (value{setting: s, text: text, place: "--" + key}).applyTo(new(Config)); err != nil {
			return nil, err
		}
		switch {
		case key == upstreamName && hasRoutePrefix(text):
			key = prefixedKey
		case key == "doh" && mixed: // one list keeps their order
			key, text = upstreamName, dohURL(text)
		case s.path && (!s.stdout || text != "-"):
			text = paths.location(key, text, s.url)
		}
		if !s.list {
			texts[key] = nil
		}
		if !slices.Contains(texts[key], text) {
			texts[key] = append(texts[key], text)
		}
	}
	return texts, paths.err
}

// MayBePrivate reports whether the edit writes what may be a secret.
func (e Edit) MayBePrivate() bool {
	return slices.ContainsFunc(e.Set, func(f Flag) bool {
		_, address := splitPrefix(f.Value)
		return strings.HasPrefix(address, "sdns:") || MayBePrivate(strings.TrimSuffix(address, "/dns-query"))
	})
}

func (d *document) set(key string, texts []string) error {
	if s := lookup(key); s != nil && !s.list {
		node := scalar(texts[0])
		if strings.TrimSpace(node.Value) != "" {
			node.Tag = "" // so that true and 200 get no quotes
		}
		return d.put(key, node)
	}
	var list []*yaml.Node
	switch key {
	case prefixedKey:
		for _, text := range texts {
			domains, _ := splitPrefix(text)
			if err := d.removeRoutes(domains); err != nil {
				return err
			}
		}
		key, list = upstreamName, itemsOf(d.root, upstreamName)
	case upstreamName:
		list = d.prefixedUpstreams()
	}
	old := itemsOf(d.root, key)
	for _, text := range texts {
		if i := slices.IndexFunc(old, func(n *yaml.Node) bool { return n.Value == text }); i >= 0 {
			list = append(list, old[i]) // with its comments
		} else {
			list = append(list, scalar(text))
		}
	}
	return d.putList(key, list)
}

func (d *document) prefixedUpstreams() []*yaml.Node {
	return slices.DeleteFunc(itemsOf(d.root, upstreamName), func(n *yaml.Node) bool { return !hasRoutePrefix(unalias(n).Value) })
}

// unset also takes an unknown key that the file has, so that it can mend a misspelling.
func (d *document) unset(name string) error {
	valid := append(settingNames(), routesName, clientsName)
	switch domains, address := splitPrefix(name); {
	case len(domains) > 0 && address == "":
		for _, domain := range domains {
			if _, err := parseDomain(domain); err != nil {
				return &Error{"--unset", Conceal(err, name)}
			}
		}
		return d.removeRoutes(domains)
	case len(domains) > 0:
		return &Error{"--unset", errors.New("name a route by its domains alone, as in [/corp.example/]")}
	case keyIndex(d.root, name) < 0 && !slices.Contains(valid, name):
		return &Error{"--unset", Conceal(fmt.Errorf("unknown setting %.40q%s", name, Hint{Setting: HintAmong(name, valid).Setting}.forKey()), name)}
	case name != upstreamName:
		return d.put(name, nil)
	}
	if routes := d.prefixedUpstreams(); len(routes) < len(itemsOf(d.root, name)) {
		return d.putList(name, routes)
	}
	return nil
}

// splitPrefix returns the domains of an upstream, as written, and its address.
func splitPrefix(text string) (domains []string, address string) {
	text = strings.TrimSpace(text)
	prefix, address, found := strings.Cut(strings.TrimPrefix(text, "["), prefixEnd)
	if !found || !hasRoutePrefix(text) {
		return nil, text
	}
	return strings.Split(strings.TrimPrefix(prefix, "/"), "/"), address
}

func sameDomain(a, b string) bool {
	x, errX := parseDomain(strings.TrimSpace(a))
	y, errY := parseDomain(strings.TrimSpace(b))
	return errX == nil && errY == nil && bytes.Equal(x, y)
}

// removeRoutes takes domains out of both forms of route, and drops a route that is left with no names.
func (d *document) removeRoutes(domains []string) error {
	named := func(text string) bool {
		return slices.ContainsFunc(domains, func(domain string) bool { return sameDomain(domain, text) })
	}
	err := d.rewrite(upstreamName, func(item *yaml.Node) (*yaml.Node, bool) {
		written, address := splitPrefix(item.Value)
		if !slices.ContainsFunc(written, named) {
			return nil, false
		}
		if written = slices.DeleteFunc(written, named); len(written) == 0 {
			return nil, true
		}
		item.Value = prefixStart + strings.Join(written, "/") + prefixEnd + address
		return item, true
	})
	if err != nil {
		return err
	}
	return d.rewrite(routesName, func(entry *yaml.Node) (*yaml.Node, bool) {
		written := itemsOf(entry, "domains")
		left := slices.DeleteFunc(slices.Clone(written), func(n *yaml.Node) bool { return named(unalias(n).Value) })
		if len(left) == len(written) {
			return nil, false
		}
		if len(left)+len(itemsOf(entry, "lists")) == 0 {
			return nil, true
		}
		i := keyIndex(entry, "domains") + 1
		old := entry.Content[i]
		entry.Content[i] = &yaml.Node{Kind: yaml.SequenceNode, Style: old.Style & yaml.FlowStyle, LineComment: old.LineComment, Content: left}
		return entry, true
	})
}

// rewrite passes each item of a list to change, which returns the item that replaces it, or nil for none.
func (d *document) rewrite(key string, change func(*yaml.Node) (_ *yaml.Node, changed bool)) error {
	var list []*yaml.Node
	var dirty bool
	for _, item := range itemsOf(d.root, key) {
		fresh, changed := change(unalias(item))
		if !changed {
			fresh = item
		}
		if dirty = dirty || changed; fresh != nil {
			list = append(list, fresh)
		}
	}
	if !dirty {
		return nil
	}
	return d.putList(key, list)
}

// Dropped names the settings and routes of one config file that another lacks. It
// gives no values, which may be private.
func Dropped(before, after []byte) []string {
	old, err := readDocument("", before)
	if err != nil {
		return nil
	}
	fresh, err := readDocument("", after)
	if err != nil {
		return nil
	}
	kept := fresh.names()
	for _, doh := range itemsOf(old.root, "doh") { // Export may have moved it
		if slices.ContainsFunc(itemsOf(fresh.root, upstreamName), func(n *yaml.Node) bool { return n.Value == dohURL(doh.Value) }) {
			kept = append(kept, "doh")
		}
	}
	return slices.DeleteFunc(old.names(), func(name string) bool { return slices.Contains(kept, name) })
}

// names returns the keys that have a value, and the routes as [/DOMAIN/].
func (d *document) names() (names []string) {
	for _, key := range append(settingNames(), routesName, clientsName) {
		for _, item := range itemsOf(d.root, key) {
			domains, _ := splitPrefix(unalias(item).Value)
			if len(domains) == 0 {
				names = append(names, key)
			}
			for _, domain := range domains {
				if name, err := parseDomain(domain); err == nil {
					names = append(names, prefixStart+name.String()+prefixEnd)
				}
			}
		}
	}
	seen := map[string]bool{}
	return slices.DeleteFunc(names, func(name string) bool {
		repeated := seen[name]
		seen[name] = true
		return repeated
	})
}

// Parse returns the settings of a relay that has data as its config file at path, and
// neither flags nor variables.
func Parse(path string, data []byte) (*Config, error) {
	if len(data) > maxFileSize {
		return nil, &Error{path, errors.New("it would be larger than 1 MiB, the limit of a config file")}
	}
	text, err := decodeText(path, data)
	if err != nil {
		return nil, &Error{path, err}
	}
	in, err := file{path}.contents(text)
	if err != nil {
		return nil, err
	}
	layers := defaultLayers()
	if err := addFile(layers, in.settings); err != nil {
		return nil, &Error{path, err}
	}
	return build(&Config{File: path}, layers, in)
}

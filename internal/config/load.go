package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/viper"

	"github.com/dnsrelay/dnsrelay/internal/server"
)

// A source is where settings come from. A later one beats an earlier one.
type source int

const (
	fromDefault source = iota
	fromFile
	fromVariable
	fromFlag
)

// A value is one piece of text for a setting, not yet parsed.
type value struct {
	setting *setting
	text    string
	place   string
	order   int // among the values of its source
}

// given is all that one source says about one setting.
type given struct {
	source source
	values []value
}

func (v value) applyTo(c *Config) error {
	// An empty path of a single file means none, and so can undo a weaker source.
	if strings.TrimSpace(v.text) == "" && (v.setting.list || !v.setting.path) {
		return &Error{v.place, errors.New("the value is empty")}
	}
	if err := v.setting.apply(c, v.text); err != nil {
		return &Error{v.place, err}
	}
	return nil
}

// Load returns the settings in force. It reads the variables and the file anew
// on each call. Every error is an [*Error].
func (l *Loader) Load() (*Config, error) {
	warnings, err := checkVariables()
	if err != nil {
		return nil, err
	}
	layers, err := l.layers()
	if err != nil {
		return nil, err
	}
	values, err := valuesInForce(layers)
	if err != nil {
		return nil, err
	}
	c := &Config{Warnings: warnings}
	for _, v := range values {
		if err := v.applyTo(c); err != nil {
			return nil, err
		}
	}
	if err := c.complete(layers); err != nil {
		return nil, err
	}
	return c, nil
}

// layers stacks the sources in viper. It is handed text with its place, and
// left to convert nothing: it would read "timeout: 5" as 5 ns.
func (l *Loader) layers() (*viper.Viper, error) {
	layers := viper.New()
	for _, s := range settings {
		layers.MustBindEnv(s.name, s.variable())
		if s.preset != "" {
			layers.SetDefault(s.name, given{values: []value{{setting: s, text: s.preset, place: "the default"}}})
		}
	}
	for name, flag := range l.flags {
		layers.Set(name, flag)
	}
	path := strongest(layers, lookup(configName)).values
	if len(path) == 0 || path[0].text == "" {
		return layers, nil
	}
	keys, err := readFile(path[0])
	if err != nil {
		return nil, err
	}
	for name, key := range keys {
		if err := layers.MergeConfigMap(map[string]any{name: key}); err != nil {
			return nil, &Error{path[0].text, err}
		}
	}
	return layers, nil
}

func strongest(layers *viper.Viper, s *setting) given {
	switch found := layers.Get(s.name).(type) {
	case given:
		return found
	case string:
		return readVariable(s, found)
	}
	return given{}
}

// valuesInForce returns the values that no stronger source replaces, each once
// and in the order in which they were written.
func valuesInForce(layers *viper.Viper) ([]value, error) {
	groupSource := map[string]source{}
	for _, s := range settings {
		if s.group != "" {
			groupSource[s.group] = max(groupSource[s.group], strongest(layers, s).source)
		}
	}
	var values []value
	for _, s := range settings {
		found := strongest(layers, s)
		if found.source < groupSource[s.group] {
			continue
		}
		if len(found.values) > maxListSize {
			return nil, &Error{found.values[maxListSize].place, fmt.Errorf("more than %d values", maxListSize)}
		}
		seen := map[string]bool{}
		for _, v := range found.values {
			if !seen[v.text] {
				seen[v.text] = true
				values = append(values, v)
			}
		}
	}
	slices.SortStableFunc(values, func(a, b value) int { return cmp.Compare(a.order, b.order) })
	return values, nil
}

// complete applies the rules and defaults that no single value settles.
func (c *Config) complete(layers *viper.Viper) error {
	if c.MinTTL > c.MaxTTL {
		place := func(name string) string { return strongest(layers, lookup(name)).values[0].place }
		return &Error{place("min-ttl"), fmt.Errorf("%s is longer than max-ttl, which is %s (%s)",
			shortDuration(c.MinTTL), shortDuration(c.MaxTTL), place("max-ttl"))}
	}
	if c.File != "" && !slices.ContainsFunc(settingNames(), layers.InConfig) {
		c.Warnings = append(c.Warnings, c.File+" holds no settings")
	}
	if c.SourcePort != 0 {
		c.Warnings = append(c.Warnings,
			"--source-port fixes the port toward UDP upstreams, which eases spoofing; use it only if a firewall demands it")
	}
	if len(c.Listen) == 0 {
		c.Listen = server.DefaultAddresses()
	}
	if len(c.Upstreams) == 0 {
		return value{setting: lookup("doh"), text: defaultDoH, place: "the default"}.applyTo(c)
	}
	return nil
}

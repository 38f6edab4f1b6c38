package config

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/viper"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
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
	order   int   // among the values of its source
	fault   error // why the text could not be split into values
}

// given is all that one source says about one setting.
type given struct {
	source source
	values []value
}

// prefixedKey is the key of the upstreams that have a route's prefix. They are a
// list of their own, so that naming a route does not replace the default
// upstreams of a weaker source, nor the reverse.
const prefixedKey = "prefixed upstream"

// byKey returns g under its keys in the layers.
func (g given) byKey() map[string]given {
	parts := map[string]given{}
	for _, v := range g.values {
		key := v.setting.name
		if key == upstreamName && hasRoutePrefix(v.text) {
			key = prefixedKey
		}
		parts[key] = given{g.source, append(parts[key].values, v)}
	}
	return parts
}

func (v value) applyTo(c *Config) error {
	if v.fault != nil {
		return &Error{v.place, v.fault}
	}
	if strings.TrimSpace(v.text) == "" && !v.setting.optional {
		return &Error{v.place, errors.New("the value is empty")}
	}
	if err := v.setting.refuseURL(v.text, "."); err != nil {
		return &Error{v.place, err}
	}
	if err := v.setting.value.apply(c, v.text); err != nil {
		return &Error{v.place, Conceal(err, v.text)}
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
	layers, file, err := l.layers()
	if err != nil {
		return nil, err
	}
	return build(&Config{Warnings: warnings}, layers, file)
}

// build fills c with the settings in force.
func build(c *Config, layers *viper.Viper, file contents) (*Config, error) {
	values, err := valuesInForce(layers)
	if err != nil {
		return nil, err
	}
	c.Clients = file.clients
	for _, v := range values {
		if err := v.applyTo(c); err != nil {
			return nil, err
		}
		c.noteListPlace(v)
	}
	if err := c.complete(layers, file.routes); err != nil {
		return nil, err
	}
	return c, nil
}

// layers stacks the sources in viper. Viper only picks the strongest source, and
// never converts a value, because it would read "timeout: 5" as 5 ns.
func (l *Loader) layers() (layers *viper.Viper, file contents, err error) {
	layers = l.withoutFile()
	path, ok := configPath(layers)
	if !ok {
		return layers, file, nil
	}
	if err := path.applyTo(new(Config)); err != nil {
		return nil, file, err
	}
	if file, err = l.contents(path); err != nil {
		return nil, file, err
	}
	if err := addFile(layers, file.settings); err != nil {
		return nil, file, &Error{path.text, err}
	}
	return layers, file, nil
}

func defaultLayers() *viper.Viper {
	layers := viper.New()
	for _, s := range settings {
		if s.preset != "" {
			layers.SetDefault(s.name, given{values: []value{{setting: s, text: s.preset, place: "the default"}}})
		}
	}
	return layers
}

func (l *Loader) withoutFile() *viper.Viper {
	layers := defaultLayers()
	for _, s := range settings {
		for key := range readVariable(s, os.Getenv(s.variable())).byKey() {
			layers.MustBindEnv(key, s.variable())
		}
		for key, part := range l.flags[s.name].byKey() {
			layers.Set(key, part)
		}
	}
	return layers
}

func configPath(layers *viper.Viper) (path value, ok bool) {
	if found := strongest(layers, configName).values; len(found) > 0 {
		path = found[0]
	}
	return path, path.text != ""
}

func addFile(layers *viper.Viper, inFile []given) error {
	for _, found := range inFile {
		for key, part := range found.byKey() {
			if err := layers.MergeConfigMap(map[string]any{key: part}); err != nil {
				return err
			}
		}
	}
	return nil
}

func layerKeys() []string { return append(settingNames(), prefixedKey) }

func strongest(layers *viper.Viper, key string) given {
	switch found := layers.Get(key).(type) {
	case given:
		return found
	case string:
		return readVariable(cmp.Or(lookup(key), lookup(upstreamName)), found).byKey()[key]
	}
	return given{}
}

// valuesInForce returns the values that no stronger source replaces, each once
// and in the order in which they were written.
func valuesInForce(layers *viper.Viper) ([]value, error) {
	var values []value
	for _, key := range layerKeys() {
		found := strongest(layers, key)
		if s := lookup(key); s != nil && s.sharesList != "" && found.source < strongest(layers, s.sharesList).source {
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
func (c *Config) complete(layers *viper.Viper, fileRoutes []Route) (err error) {
	if c.MinTTL > c.MaxTTL {
		place := func(name string) string { return strongest(layers, name).values[0].place }
		return &Error{place("min-ttl"), fmt.Errorf("%s is longer than max-ttl, which is %s (%s)",
			shortDuration(c.MinTTL), shortDuration(c.MaxTTL), place("max-ttl"))}
	}
	if strongest(layers, prefixedKey).source > fromFile {
		fileRoutes = withoutDomainsOf(c.Routes, fileRoutes)
	}
	if c.Routes, err = mergeRoutes(append(c.Routes, fileRoutes...)); err != nil {
		return err
	}
	if c.File != "" && len(fileRoutes)+len(c.Clients) == 0 && !slices.ContainsFunc(layerKeys(), layers.InConfig) {
		c.FileIsEmpty = true
		c.Warnings = append(c.Warnings, c.File+" holds no settings")
	}
	c.warnOfIdleLists()
	c.warnOfUnknownHostNames()
	c.completeNetwork()
	c.warnOfUnusedDNSSEC()
	c.warnOfUnusedLogName()
	if c.Optimistic && c.ServeStale == 0 {
		c.Warnings = append(c.Warnings, "--optimistic has no effect with --serve-stale 0, which keeps no expired answer to serve")
	}
	if c.SourcePort != 0 {
		c.Warnings = append(c.Warnings,
			"--source-port fixes the port toward UDP upstreams, which eases spoofing; use it only if a firewall demands it")
	}
	if len(c.Listen) == 0 {
		c.Listen = listen.DefaultAddresses()
	}
	if len(c.Upstreams) == 0 {
		return value{setting: lookup("doh"), text: defaultDoH, place: "the default"}.applyTo(c)
	}
	return nil
}

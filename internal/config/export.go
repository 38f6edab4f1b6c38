package config

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dnsrelay/dnsrelay/wire"
)

// ExportOptions adapt the settings to the program that will read them.
type ExportOptions struct {
	// Defaults are values, by name, for settings that no source gives.
	Defaults map[string]string
	// Place returns the path to write instead of the absolute path that a key names.
	Place func(key, path string) (string, error)
}

// Export returns the settings in force as a config file that means the same
// from any directory, with no flags or variables. Settings at their default are
// left out. asFile reports that it says just what the config file does.
func (l *Loader) Export(opts ExportOptions) (text []byte, asFile bool, err error) {
	c, err := l.Load()
	if err != nil {
		return nil, false, err
	}
	layers, _, err := l.layers()
	if err != nil {
		return nil, false, err
	}
	values, err := valuesInForce(layers)
	if err != nil {
		return nil, false, err
	}
	e := &exporter{ExportOptions: opts, asFile: c.File != ""}
	for _, key := range layerKeys() {
		if key != configName && strongest(layers, key).source > fromFile {
			e.asFile = false
		}
	}
	root := &yaml.Node{Kind: yaml.MappingNode}
	values = slices.DeleteFunc(values, func(v value) bool {
		isPreset := v.setting.preset != "" && strongest(layers, v.setting.name).source == fromDefault
		return isPreset || v.setting.name == configName
	})
	e.settings(root, values)
	if err := e.routes(root, c.File, strongest(layers, prefixedKey)); err != nil {
		return nil, false, err
	}
	if err := e.clients(root, c.File); err != nil {
		return nil, false, err
	}
	if e.err != nil {
		return nil, false, e.err
	}
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	if err := encoder.Encode(root); err != nil {
		return nil, false, err
	}
	err = encoder.Close()
	return out.Bytes(), e.asFile, err
}

type exporter struct {
	ExportOptions
	asFile bool
	err    error // the first
}

func (e *exporter) settings(root *yaml.Node, values []value) {
	texts := map[*setting][]string{}
	mixed := slices.ContainsFunc(values, func(v value) bool { return v.setting.name == upstreamName && !hasRoutePrefix(v.text) })
	for _, v := range values {
		s, text := v.setting, v.text
		switch {
		case s.name == "doh" && mixed: // one list keeps their order, which a strategy may follow
			s, text = lookup(upstreamName), dohURL(text)
		case s.path && (!s.stdout || text != "-"):
			text = e.location(s.name, text, s.url)
		}
		texts[s] = append(texts[s], text)
	}
	for _, s := range settings {
		switch given, preset := texts[s], e.Defaults[s.name]; {
		case s.list:
			putList(root, s.name, given)
		case len(given) > 0:
			put(root, s.name, scalar(given[0]))
		case preset != "":
			put(root, s.name, scalar(preset))
			e.asFile = false
		}
	}
}

func dohURL(text string) string {
	text = strings.TrimSpace(text)
	if _, short := providerHost(text); short || anyURL.MatchString(text) {
		return text
	}
	return "https://" + text
}

func (e *exporter) routes(root *yaml.Node, path string, prefixed given) error {
	written, err := readWritten(path, routesName, asWritten(routeFields))
	if err != nil {
		return err
	}
	var stronger []Route
	if prefixed.source > fromFile {
		for _, v := range prefixed.values {
			route, _ := parsePrefixed(strings.TrimSpace(v.text)) // Load has checked it
			stronger = append(stronger, route)
		}
	}
	var entries []*yaml.Node
	for _, route := range written {
		route.texts["domains"] = slices.DeleteFunc(route.texts["domains"], func(text string) bool {
			domain, _ := parseDomain(text)
			return len(withoutDomainsOf(stronger, []Route{{Domains: []wire.Name{domain}}})[0].Domains) == 0
		})
		if len(route.texts["domains"])+len(route.texts["lists"]) == 0 {
			continue
		}
		entries = append(entries, exportEntry(e, routeFields, route))
	}
	putNodes(root, routesName, entries)
	return nil
}

func (e *exporter) clients(root *yaml.Node, path string) error {
	written, err := readWritten(path, clientsName, asWritten(clientFields))
	var entries []*yaml.Node
	for _, client := range written {
		entry := exportEntry(e, clientFields, client)
		var schedules []*yaml.Node
		for _, schedule := range client.schedules {
			schedules = append(schedules, exportEntry(e, scheduleFields, schedule))
		}
		putNodes(entry, schedulesName, schedules)
		entries = append(entries, entry)
	}
	putNodes(root, clientsName, entries)
	return err
}

func exportEntry[Entry any](e *exporter, fields []field[Entry], written writtenEntry) *yaml.Node {
	entry := &yaml.Node{Kind: yaml.MappingNode}
	for _, field := range fields {
		texts := written.texts[field.name]
		if field.path {
			texts = e.paths(field.name, texts)
		}
		if field.list {
			putList(entry, field.name, texts)
		} else if len(texts) > 0 {
			put(entry, field.name, scalar(texts[0]))
		}
	}
	return entry
}

func (e *exporter) paths(key string, locations []string) (placed []string) {
	for _, location := range locations {
		placed = append(placed, e.location(key, location, true))
	}
	return placed
}

// location is path, except that a list of the catalogue keeps its name.
func (e *exporter) location(key, text string, isList bool) string {
	if p, ok := published(text, "."); ok && isList {
		return p.Name
	}
	failedBefore := e.err != nil
	placed := e.path(key, text)
	if isList && errors.Is(e.err, fs.ErrNotExist) && !failedBefore {
		e.err = fmt.Errorf("%w%s", e.err, SuggestList(text))
	}
	return placed
}

func (e *exporter) path(key, location string) string {
	if e.err != nil || location == "" || anyURL.MatchString(strings.TrimSpace(location)) {
		return location
	}
	var absolute, placed string
	if absolute, e.err = filepath.Abs(location); e.err == nil {
		placed, e.err = e.Place(key, absolute)
	}
	e.asFile = e.asFile && placed == absolute
	return placed
}

func scalar(text string) *yaml.Node {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: text}
}

func put(mapping *yaml.Node, key string, node *yaml.Node) {
	mapping.Content = append(mapping.Content, scalar(key), node)
}

func putList(mapping *yaml.Node, key string, texts []string) {
	var nodes []*yaml.Node
	for _, text := range texts {
		nodes = append(nodes, scalar(text))
	}
	putNodes(mapping, key, nodes)
}

func putNodes(mapping *yaml.Node, key string, nodes []*yaml.Node) {
	if len(nodes) > 0 {
		put(mapping, key, &yaml.Node{Kind: yaml.SequenceNode, Content: nodes})
	}
}

package config

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// A field is a key of an entry in a section. A section is a list of entries
// that only the file can hold, such as routes.
type field[Entry any] struct {
	name       string
	list, path bool // as in a setting; a path may be a URL
	apply      func(e *Entry, text string) error
	// section, in place of apply, reads a value that is itself a list of entries.
	section func(f file, e *Entry, node *yaml.Node) error
}

// readSection returns the entries under a section's key: a list, or one alone.
// complete judges each entry once all of its fields are read.
func readSection[Entry any](f file, name string, node *yaml.Node, fields []field[Entry], complete func(*Entry) error) ([]Entry, error) {
	names := make([]string, len(fields))
	for i, field := range fields {
		names[i] = field.name
	}
	var entries []Entry
	for _, item := range items(node) {
		place := f.place(item.Line) + ": " + name
		if item = unalias(item); item.Tag == "!!null" {
			continue
		}
		if item.Kind != yaml.MappingNode {
			return nil, &Error{place, fmt.Errorf("expected a list of entries with the keys %s", strings.Join(names, ", "))}
		}
		if len(entries) == maxListSize {
			return nil, &Error{place, fmt.Errorf("more than %d entries", maxListSize)}
		}
		var entry Entry
		err := f.eachKey(item, names, func(key string, node *yaml.Node) error {
			return fields[slices.Index(names, key)].read(f, &entry, node)
		})
		if err != nil {
			return nil, err
		}
		if err := complete(&entry); err != nil {
			return nil, &Error{place, err}
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func (d field[Entry]) read(f file, entry *Entry, node *yaml.Node) error {
	if d.section != nil {
		return d.section(f, entry, node)
	}
	_, err := f.values(&setting{
		name: d.name, list: d.list, path: d.path, url: d.path,
		value: binding{apply: func(_ *Config, text string) error { return d.apply(entry, text) }},
	}, node)
	return err
}

package config

import (
	"reflect"
	"slices"
	"strings"
)

// A setting is a flag, a key of the file and a variable, all of one name.
type setting struct {
	name, short string
	help        string   // the word in backquotes stands for the value
	preset      string   // the default, as a user would write it
	list        bool     // takes several values
	path        bool     // in a file, relative to that file
	url         bool     // as a path, it may be a URL instead
	output      bool     // as a path, it is created
	stdout      bool     // as a path, "-" stands for the standard output
	optional    bool     // an empty value means none, and so can undo a weaker source
	toggle      bool     // the flag alone means true
	sharesList  string   // the setting that fills the same list: a source that gives either replaces both
	choices     []string // every valid value, where there are few
	value       binding
	outdates    Scope
}

// A binding ties a setting to its field of [Config].
type binding struct {
	apply   func(c *Config, text string) error
	differs func(a, b *Config) bool
	copy    func(to, from *Config)
}

// bind is for a field that apply fills in its own way.
func bind[T any](field func(*Config) *T, apply func(c *Config, text string) error) binding {
	return binding{
		apply:   apply,
		differs: func(a, b *Config) bool { return !reflect.DeepEqual(*field(a), *field(b)) },
		copy:    func(to, from *Config) { *field(to) = *field(from) },
	}
}

// one binds a field that holds a single value.
func one[T any](field func(*Config) *T, parse func(string) (T, error)) binding {
	return bind(field, func(c *Config, text string) error { return set(field(c), text, parse) })
}

// many binds a field that gains an item with each value.
func many[T any](field func(*Config) *[]T, parse func(string) (T, error)) binding {
	return bind(field, func(c *Config, text string) error { return add(field(c), text, parse) })
}

// filePath binds a path, whose spaces are part of it.
func filePath(field func(*Config) *string) binding {
	return bind(field, func(c *Config, text string) error { *field(c) = text; return nil })
}

// locations binds the paths and URLs of lists.
func locations(field func(*Config) *[]string) binding {
	return bind(field, func(c *Config, text string) error { return addLocation(field(c), text) })
}

const variablePrefix = "DNSRELAY_"

func (s *setting) variable() string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(s.name, "-", "_"))
}

// lookup returns the setting of that name, or nil.
func lookup(name string) *setting {
	if i := slices.IndexFunc(settings, func(s *setting) bool { return s.name == name }); i >= 0 {
		return settings[i]
	}
	return nil
}

func settingNames() []string {
	names := make([]string, len(settings))
	for i, s := range settings {
		names[i] = s.name
	}
	return names
}

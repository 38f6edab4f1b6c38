package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// A Loader reads the settings of one command.
type Loader struct {
	flags map[string]given
	typed []Flag
	text  *string // stands for the config file, if not nil
}

// A Flag is a setting as it was given on the command line.
type Flag struct{ Name, Value string }

// Flags returns the settings on the command line, in their order.
func (l *Loader) Flags() []Flag { return slices.Clone(l.typed) }

// Given reports whether a flag or a variable gives any setting.
func (l *Loader) Given() bool { return len(l.typed)+len(SetByVariables()) > 0 }

// Bind gives cmd the flags of the named settings, or of all if none is named.
// The others can still come from variables and the file.
func Bind(cmd *cobra.Command, names ...string) *Loader {
	l := &Loader{flags: map[string]given{}}
	cmd.Flags().SortFlags = false
	for _, s := range settings {
		if len(names) > 0 && !slices.Contains(names, s.name) {
			continue
		}
		help := s.help
		if s.list {
			help += "; repeatable"
		}
		cmd.Flags().VarP(&flagValue{loader: l, setting: s}, s.name, s.short, help)
		if s.toggle {
			cmd.Flags().Lookup(s.name).NoOptDefVal = "true"
		}
		if !s.path {
			// This fails only for a flag that is missing or has been registered.
			_ = cmd.RegisterFlagCompletionFunc(s.name, cobra.FixedCompletions(s.choices, cobra.ShellCompDirectiveNoFileComp))
		}
	}
	if len(names) == 0 {
		cmd.SetUsageFunc(printGroupedUsage)
	}
	return l
}

// printGroupedUsage has cobra print all but the settings, which follow under their headings.
func printGroupedUsage(cmd *cobra.Command) error {
	var text strings.Builder
	for _, g := range groups {
		var flags pflag.FlagSet // the zero value keeps their order
		for _, s := range g.settings {
			flag := cmd.Flags().Lookup(s.name)
			flags.AddFlag(new(*flag))
			defer func(hidden bool) { flag.Hidden = hidden }(flag.Hidden)
			flag.Hidden = true
		}
		if flags.HasAvailableFlags() {
			fmt.Fprintf(&text, "\n%s:\n%s", g.title, flags.FlagUsages())
		}
	}
	err := cmd.Root().UsageFunc()(cmd)
	cmd.Print(text.String())
	return err
}

// A flagValue collects a flag's text, which is parsed with that of the other
// sources. Unlike pflag's slices, it does not split at commas.
type flagValue struct {
	loader  *Loader
	setting *setting
}

func (f *flagValue) Set(text string) error {
	l, s := f.loader, f.setting
	l.typed = append(l.typed, Flag{s.name, text})
	values := []value{{setting: s, text: text, place: "--" + s.name, order: len(l.typed)}}
	if s.list {
		values = append(l.flags[s.name].values, values...)
	}
	l.flags[s.name] = given{source: fromFlag, values: values}
	return nil
}

// String returns the default, for the help.
func (f *flagValue) String() string { return f.setting.preset }

// Type tells cobra which flags may be repeated, and which need no value.
func (f *flagValue) Type() string {
	switch {
	case f.setting.list:
		return "stringArray"
	case f.setting.toggle:
		return "bool"
	}
	return "value"
}

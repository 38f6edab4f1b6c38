package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dnsrelay/dnsrelay/internal/config"
)

// A usageError is a mistake in the shape of the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func knownCommand(root *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, cmd := range root.Commands() {
		names = append(names, cmd.Name())
	}
	return usagef("unknown command %.40q%s", args[0], config.Suggest(args[0], names))
}

func knownTopic(help *cobra.Command, args []string) error {
	if topic, _, err := help.Root().Find(args); err == nil && topic.HasParent() {
		return nil
	}
	return knownCommand(help.Root(), args)
}

// noArguments does not repeat the stray word, which may be a private URL.
func noArguments(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) == 0:
		return nil
	case cmd.Flags().Lookup("upstream") == nil:
		return usagef("%s takes no arguments", cmd.Name())
	case slices.Contains([]string{"true", "false", "on", "off"}, args[0]):
		return usagef("a switch takes its value after =, as in --prefetch=%s", args[0])
	}
	return usagef("%s takes no arguments: put a flag such as --config, --hosts or --upstream before each value", cmd.Name())
}

// doubleDashes catches -listen and the like, which pflag reads as "-l isten".
func doubleDashes(cmd *cobra.Command, args []string) error {
	for _, arg := range args {
		if arg == "--" {
			break
		}
		flag, _, _ := strings.Cut(arg, "=")
		if name, ok := strings.CutPrefix(flag, "-"); ok && cmd.Flags().Lookup(name) != nil {
			return usagef("unknown flag %s; did you mean %q?", flag, "-"+flag)
		}
	}
	return nil
}

// flagError adds the nearest spelling to the complaint about an unknown flag.
func flagError(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return usageError{err}
	}
	if !cmd.HasParent() {
		// The fault is a misspelled command, or else a missing one.
		if err := knownCommand(cmd, cmd.Flags().Args()); err != nil {
			return err
		}
		return usagef(`%w; settings follow a command, as in "dnsrelay serve --doh cloudflare-dns.com"`, err)
	}
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, "--"+f.Name) })
	typed := "--" + unknown.GetSpecifiedName()
	if letters := unknown.GetSpecifiedShortnames(); letters != "" {
		typed = "-" + letters
	}
	return usagef("unknown flag %.40s%s", typed, config.Suggest(typed, names))
}

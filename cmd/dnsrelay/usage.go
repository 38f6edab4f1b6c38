package main

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dnsrelay/dnsrelay/internal/config"
)

// A usageError is a mistake in the shape of the command line.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func knownCommand(parent *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	return usagef("unknown command %.40q%s", args[0], commandHint(parent, args[0]))
}

var domainName = regexp.MustCompile(`^([\w-]{1,30}\.){1,4}[[:alpha:]]{2,20}\.?$`)

func commandHint(parent *cobra.Command, word string) string {
	var names []string
	for _, cmd := range parent.Commands() {
		names = append(names, cmd.Name())
	}
	if parent.HasParent() {
		return cmp.Or(config.GuessCommand(parent.Name(), word).String(), config.Suggest(word, names))
	}
	if hint := valueHint(word); hint.Setting != "" {
		return underServe(hint).String()
	}
	if domainName.MatchString(word) {
		return config.Hint{Command: "dnsrelay query " + word}.String()
	}
	return cmp.Or(config.GuessCommand("", word).String(), config.Suggest(word, names))
}

// valueHint names the flag that a bare value lacks. It repeats only an address, since a URL may be private.
func valueHint(word string) config.Hint {
	addrPort, err := netip.ParseAddrPort(word)
	addr, notAddr := netip.ParseAddr(word)
	switch ext := filepath.Ext(word); {
	case isPort(strings.TrimPrefix(word, ":")):
		return config.Hint{Setting: "listen", Value: "127.0.0.1:" + strings.TrimPrefix(word, ":")}
	case err == nil && (addrPort.Addr().IsLoopback() || addrPort.Addr().IsUnspecified()), addr.IsUnspecified():
		return config.Hint{Setting: "listen", Value: word}
	case err == nil || notAddr == nil:
		return config.Hint{Setting: "upstream", Value: word}
	case strings.Contains(word, "://") && ext == ".txt":
		return config.Hint{Setting: "blocklist", Value: "URL"}
	case strings.Contains(word, "://"):
		return config.Hint{Setting: "upstream", Value: "URL"}
	case ext == ".yaml" || ext == ".yml":
		return config.Hint{Setting: "config", Value: "FILE"}
	case ext == ".txt" || filepath.Base(word) == "hosts":
		return config.Hint{Setting: "hosts", Value: "FILE"}
	}
	return config.Hint{}
}

func isPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return err == nil
}

// underServe turns the hint at a setting into one at the command that takes it.
func underServe(hint config.Hint) config.Hint {
	if hint.Setting != "" {
		hint.Command = "dnsrelay serve " + hint.Flag()
	}
	return hint
}

func knownTopic(help *cobra.Command, args []string) error {
	if topic, _, err := help.Root().Find(args); err == nil && topic.HasParent() {
		return nil
	}
	return knownCommand(help.Root(), args)
}

func takesSettings(cmd *cobra.Command) bool { return cmd.Flags().Lookup("blocklist") != nil }

// noArguments does not repeat the stray word, which may be a private URL.
func noArguments(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) == 0:
		return nil
	case !takesSettings(cmd):
		return usagef("%s takes no arguments", cmd.Name())
	case slices.Contains([]string{"true", "false", "on", "off"}, args[0]):
		return usagef("a switch takes its value after =, as in --prefetch=%s", args[0])
	}
	if hint := config.GuessCommand("", args[0]); hint.Command != "" {
		return usagef("%s takes no arguments%s", cmd.Name(), hint)
	}
	return usagef("%s takes no arguments: put a flag such as --config, --hosts or --upstream before each value%s", cmd.Name(), valueHint(args[0]))
}

// withFlagHint returns err or, if a wrong flag among args is at the root of it, an error that names the right one.
func withFlagHint(cmd *cobra.Command, args []string, err error) error {
	if end := slices.Index(args, "--"); end >= 0 {
		args = args[:end]
	}
	unknown, isUnknown := errors.AsType[*pflag.NotExistError](err)
	if isUnknown && cmd.HasSubCommands() {
		if err := knownCommand(cmd, cmd.Flags().Args()); err != nil {
			return err // the fault is a wrong command before it
		}
	}
	// pflag reads -listen as "-l isten", so that the failure comes later.
	for _, arg := range args {
		flag, _, _ := strings.Cut(arg, "=")
		if name, ok := strings.CutPrefix(flag, "-"); ok && len(name) > 1 && name[0] != '-' &&
			(cmd.Flags().Lookup(name) != nil || config.GuessFlag("-"+flag) != config.Hint{}) {
			return usagef("unknown flag %.40s%s", flag, flagHint(cmd, "-"+flag, valueOf(flag, args)))
		}
	}
	if !isUnknown {
		return err
	}
	typed := "--" + unknown.GetSpecifiedName()
	if letters := unknown.GetSpecifiedShortnames(); letters != "" {
		typed, _, _ = strings.Cut("-"+letters, "=")
	}
	value := valueOf(typed, args)
	if len(typed) > 2 && isPort(typed[2:]) && typed[1] != '-' { // as in -p53
		typed, value = typed[:2], typed[2:]
	}
	hint := flagHint(cmd, typed, value)
	if !cmd.HasParent() && (hint == config.Hint{} || hint.Setting != "" && hint.Command != "") {
		return usagef("unknown flag %.40s; settings follow a command%s", typed, cmp.Or(hint.String(), `, as in "dnsrelay serve --doh cloudflare-dns.com"`))
	}
	return usagef("unknown flag %.40s%s", typed, hint)
}

// valueOf returns what follows flag in args.
func valueOf(flag string, args []string) string {
	for i, arg := range args {
		if value, ok := strings.CutPrefix(arg, flag+"="); ok {
			return value
		}
		if arg == flag && i+1 < len(args) {
			return args[i+1]
		}
	}
	return ""
}

func flagHint(cmd *cobra.Command, typed, value string) config.Hint {
	if !cmd.HasParent() {
		return rootFlagHint(cmd, typed, value)
	}
	if len(typed) == 2 {
		if flag := cmd.Flags().ShorthandLookup(typed[1:]); flag != nil {
			typed = "--" + flag.Name // it was typed at the root
		}
	}
	if hint := config.GuessFlag(typed); hint.Command != "" && takesSettings(cmd) {
		return hint
	}
	var names []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	hint := config.HintAmong(typed, names)
	switch {
	case isPort(value):
		hint.Value = strings.Replace(hint.Value, "PORT", value, 1)
	case hint.Value == "" && config.MeansNetwork(hint.Setting, value):
		hint.Value = "network"
	}
	return hint
}

// rootFlagHint takes a flag without a command for one of serve.
func rootFlagHint(root *cobra.Command, typed, value string) config.Hint {
	if own := config.HintAmong(typed, []string{"help", "version"}); own.Setting != "" {
		return own
	}
	serve, _, _ := root.Find([]string{"serve"}) // it exists
	hint := underServe(flagHint(serve, typed, value))
	if typed == "-v" {
		hint.Note = `For the version, run "dnsrelay version".`
	}
	if cmd, _, err := root.Find([]string{strings.TrimLeft(typed, "-")}); err == nil && cmd != root && hint.Command == "" {
		hint.Command = cmd.CommandPath()
	}
	return hint
}

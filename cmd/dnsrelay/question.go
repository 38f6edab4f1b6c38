package main

import (
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/wire"
)

// commonTypes are offered in completions and corrections. Any other works too.
var commonTypes = []string{"A", "AAAA", "CAA", "CNAME", "DNSKEY", "DS", "HTTPS", "MX", "NS", "PTR", "SOA", "SRV", "SVCB", "TXT"}

// parseQuestion reads the arguments NAME [TYPE].
func parseQuestion(args []string) (wire.Question, error) {
	if slices.ContainsFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "@") }) {
		return wire.Question{}, usagef("name the server with --upstream or --listen, not with @")
	}
	if len(args) < 1 || len(args) > 2 {
		return wire.Question{}, usagef(`expected NAME [TYPE], as in "example.com MX"`)
	}
	var qtype string
	if len(args) == 2 {
		qtype = args[1]
	}
	q, err := admin.ParseQuestion(args[0], qtype)
	switch {
	case errors.Is(err, admin.ErrType):
		return q, usagef("%w%s", err, config.Suggest(qtype, commonTypes))
	case err != nil:
		return q, usageError{err}
	}
	return q, nil
}

func completeQuestion(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	if len(args) == 1 {
		return commonTypes, cobra.ShellCompDirectiveNoFileComp
	}
	return nil, cobra.ShellCompDirectiveNoFileComp
}

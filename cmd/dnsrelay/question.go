package main

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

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
	text, q := strings.TrimSpace(args[0]), wire.Question{Type: wire.TypeA}
	var err error
	if addr, notIP := netip.ParseAddr(text); notIP == nil {
		if text, err = dns.ReverseAddr(addr.WithZone("").String()); err != nil {
			return q, usageError{err}
		}
		q.Type = wire.TypePTR
	}
	if q.Name, err = config.ParseName(text); err != nil {
		return q, usagef("bad NAME: %w", err)
	}
	if len(args) == 2 {
		q.Type, err = parseType(args[1])
	}
	return q, err
}

// parseType takes a mnemonic, a number, or a number behind TYPE (RFC 3597).
func parseType(text string) (wire.Type, error) {
	upper := strings.ToUpper(text)
	if t, ok := dns.StringToType[upper]; ok {
		return wire.Type(t), nil
	}
	if n, err := strconv.ParseUint(strings.TrimPrefix(upper, "TYPE"), 10, 16); err == nil {
		return wire.Type(n), nil
	}
	return 0, usagef("%.40q is not a type such as A, MX or TYPE65%s", text, config.Suggest(text, commonTypes))
}

func completeQuestion(_ *cobra.Command, args []string, _ string) ([]string, cobra.ShellCompDirective) {
	if len(args) == 1 {
		return commonTypes, cobra.ShellCompDirectiveNoFileComp
	}
	return nil, cobra.ShellCompDirectiveNoFileComp
}

package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/wire"
)

func newQueryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query NAME [TYPE]",
		Short: "Ask one question and print the reply",
		Long: `Ask one question, and print the reply and its time. TYPE is A unless given,
or PTR if NAME is an IP address.

The question goes to the local relay: 127.0.0.1:53, or the first listen address
of a flag, a variable or the config file, a plain one if there is any.
With --upstream, --doh, --fallback or --proxy on the command line it goes
straight to the upstreams instead: to those of its route if it has one.

With --dnssec validate, this command validates the reply itself, and prints the
chain of trust and where it breaks. It asks the upstreams of the flags, variables
or config file. With --listen, or without any of those, it asks the local relay.

The exit status is 0 for NOERROR and NXDOMAIN, and 1 for any other reply or none.`,
		Example: `  dnsrelay query example.com
  dnsrelay query example.com MX --listen 127.0.0.1:1053
  dnsrelay query 9.9.9.9
  dnsrelay query example.com --dnssec validate --doh dns.google
  dnsrelay query example.com AAAA --doh dns.google --json`,
		ValidArgsFunction: completeQuestion,
	}
	asJSON := addJSONFlag(cmd)
	settings := config.Bind(cmd, "config", "listen", "tls-cert", "doh", "upstream", "strategy", "fallback",
		"bootstrap", "ca-file", "proxy", "timeout", "dnssec", "trust-anchor", "dnssec-insecure", "hosts", "log-level")
	cmd.Flags().Lookup("listen").Usage = "`ADDRESS` of the relay to ask (default 127.0.0.1:53)"
	cmd.Flags().Lookup("tls-cert").Usage = "PEM `FILE` with the certificate to expect of an encrypted --listen"
	cmd.Flags().Lookup("doh").Usage = "ask this DNS-over-HTTPS `HOST` or URL instead; repeatable"
	cmd.Flags().Lookup("dnssec").Usage = "`MODE` validate checks the reply here, and prints its chain of trust"
	cmd.Flags().Lookup("hosts").Usage = "`FILE` with a table for the upstreams' host names; repeatable"
	cmd.Flags().Lookup("log-level").Usage = "`LEVEL` trace shows each packet"

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		question, err := parseQuestion(args)
		if err != nil {
			return err
		}
		cfg, err := locateRelay(cmd, settings)
		if err != nil {
			return err
		}
		reply, err := ask(cmd, settings, cfg, question)
		if err != nil {
			if reply.Validation != nil {
				fmt.Fprint(cmd.ErrOrStderr(), chainText(reply.Validation.Chain))
			}
			return err
		}
		result, err := describeReply(question, reply)
		if err != nil {
			return err
		}
		if err := printResult(cmd.OutOrStdout(), result, *asJSON); err != nil {
			return err
		}
		if result.code != wire.NoError && result.code != wire.NXDomain {
			return fmt.Errorf("%s replied %s", result.Server, result.Rcode)
		}
		return nil
	}
	return cmd
}

func ask(cmd *cobra.Command, settings *config.Loader, cfg *config.Config, q wire.Question) (inspect.Reply, error) {
	given := func(flags ...string) bool { return slices.ContainsFunc(flags, cmd.Flags().Changed) }
	if !cfg.DNSSEC && given("trust-anchor", "dnssec-insecure") {
		return inspect.Reply{}, usagef("--trust-anchor and --dnssec-insecure need --dnssec validate")
	}
	log, err := besideRelay(cmd, cfg)
	if err != nil {
		return inspect.Reply{}, err
	}
	defer log.Close()
	// A config file that validates is the relay's, and alone does not ask for a chain.
	validate := cfg.DNSSEC && given("dnssec", "trust-anchor", "dnssec-insecure")
	hasUpstreams := len(cfg.Upstreams) > 0 && (settings.File() != "" || settings.Overrides("upstream") || settings.Overrides("doh"))
	if given("upstream", "doh", "fallback", "proxy") || validate && hasUpstreams && !given("listen") {
		return inspect.AskUpstreams(cmd.Context(), cfg, log, q)
	}
	if validate {
		return inspect.ValidateRelay(cmd.Context(), cfg, log, q)
	}
	return inspect.AskRelay(cmd.Context(), cfg, log, q)
}

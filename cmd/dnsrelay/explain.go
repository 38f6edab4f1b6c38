package main

import (
	"net/netip"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/relay"
)

func newExplainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain NAME [TYPE]",
		Short: "Say what happens to a name, and why",
		Long: `Say what a relay with these settings does with a name: the rule that decides,
with its source and line, the rules that it overrides, or else the route.

It takes the settings of serve, sends nothing and writes nothing. A list at a
URL counts by its copy in --state-dir.`,
		Example: `  dnsrelay explain ads.example --blocklist ads.txt
  dnsrelay explain video.example AAAA --client 192.168.1.20 --config dnsrelay.yaml
  dnsrelay explain example.com --config dnsrelay.yaml --json`,
		ValidArgsFunction: completeQuestion,
	}
	asJSON := addJSONFlag(cmd)
	clientText := cmd.Flags().String("client", "", "explain for the client at this `IP` address")
	settings := config.Bind(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		question, err := parseQuestion(args)
		if err != nil {
			return err
		}
		client, err := netip.ParseAddr(strings.Trim(*clientText, "[] "))
		if err != nil && cmd.Flags().Changed("client") {
			return usagef("--client: %.50q is not an IP address", *clientText)
		}
		cfg, err := settings.Load()
		if err != nil {
			return err
		}
		log, err := besideRelay(cmd, cfg)
		if err != nil {
			return err
		}
		cfg.Warn(log.Logger)
		result, err := relay.Explain(cfg, log, question, client)
		log.Close()
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), explainResult(result), *asJSON)
	}
	return cmd
}

type explainResult api.Explanation

func (r explainResult) String() string {
	var text lines
	rule := func(label string, r *api.Rule) {
		if r != nil {
			text.addf("  %-10s %s:%d: %s", label, r.Source, r.Line, r.Text)
		}
	}
	list := func(label string, items ...string) {
		if joined := strings.Join(items, ", "); joined != "" {
			text.addf("  %-10s %s", label, joined)
		}
	}
	text.addf("%s", r.Verdict)
	if rule("rule:", r.Rule); r.Rule != nil {
		list("addresses:", r.Rule.Addresses...)
	}
	for _, overridden := range r.Overridden {
		rule("overrides:", &overridden)
	}
	if r.Route != nil {
		rule("route:", r.Route.Rule)
		list("upstreams:", r.Route.Upstreams...)
		list("fallback:", r.Route.Fallback...)
		list("proxy:", r.Route.Proxy)
	}
	for _, source := range r.NotConsidered {
		text.addf("%s was not considered: there is no saved copy of it, which serve keeps in --state-dir.", source)
	}
	return text.String()
}

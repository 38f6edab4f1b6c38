package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/wire"
)

func newExplainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain NAME [TYPE]",
		Short: "Say what happens to a name, and why",
		Long: `Say what a relay does with a name: the rule that decides, with its source and
line, the rules that it overrides, or else the route.

Given no settings other than --admin and --admin-token-file, it asks the running
relay. Given any other setting of serve, it works from those alone, sends nothing
and writes nothing. A list at a URL then counts by its copy in --state-dir.`,
		Example: `  dnsrelay explain ads.example
  dnsrelay explain ads.example --blocklist ads.txt
  dnsrelay explain video.example AAAA --client 192.168.1.20 --config dnsrelay.yaml
  dnsrelay explain example.com --config dnsrelay.yaml --json`,
		ValidArgsFunction: completeQuestion,
	}
	asJSON := addJSONFlag(cmd)
	client := cmd.Flags().String("client", "", "explain for this `CLIENT`: an address, or the name of a device or of an entry in the config file")
	settings := config.Bind(cmd)
	describeRemoteFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		question, err := parseQuestion(args)
		if err != nil {
			return err
		}
		if *client == "" && cmd.Flags().Changed("client") {
			return usagef("--client: give an address, or the name of a device or a client")
		}
		var cfg *config.Config
		explain := explainRunning
		if hasOwnSettings(settings, cmd.Flags().Changed("admin")) {
			explain = explainOffline
			cfg, err = settings.Load()
		} else {
			cfg, err = locateRelay(cmd, settings)
		}
		if err != nil {
			return err
		}
		result, err := explain(cmd, cfg, question, *client)
		if _, unknown := errors.AsType[policy.MemberError](err); unknown {
			return usagef("--client: %w", err)
		} else if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), explainResult(result), *asJSON)
	}
	return cmd
}

// hasOwnSettings reports whether explain was given a relay's settings, rather
// than the way to a running one. --admin beats variables, as any flag does.
func hasOwnSettings(settings *config.Loader, adminFlag bool) bool {
	isOwn := func(name string) bool { return name != "admin" && name != "admin-token-file" }
	return slices.ContainsFunc(settings.Flags(), func(f config.Flag) bool { return isOwn(f.Name) }) ||
		!adminFlag && slices.ContainsFunc(config.SetByVariables(), isOwn)
}

func explainRunning(cmd *cobra.Command, cfg *config.Config, q wire.Question, client string) (api.Explanation, error) {
	running, err := newClient(cmd.Context(), cfg)
	if err != nil {
		return api.Explanation{}, err
	}
	result, err := running.Explain(cmd.Context(), q, client)
	if errors.Is(err, admin.ErrNoRelay) {
		err = fmt.Errorf("%w. To explain without a relay, give its settings, as with --config or --blocklist", err)
	}
	return result, err
}

func explainOffline(cmd *cobra.Command, cfg *config.Config, q wire.Question, client string) (api.Explanation, error) {
	log, err := besideRelay(cmd, cfg)
	if err != nil {
		return api.Explanation{}, err
	}
	defer log.Close()
	cfg.Warn(log.Logger)
	return inspect.Explain(cfg, log, q, client)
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
	verdict := func(sentence string, r *api.Rule) {
		text.addf("%s", sentence)
		if rule("rule:", r); r != nil {
			list("addresses:", r.Addresses...)
		}
	}
	route := func(r *api.Route) {
		if r != nil {
			rule("route:", r.Rule)
			list("upstreams:", r.Upstreams...)
			list("fallback:", r.Fallback...)
			list("proxy:", r.Proxy)
			list("link:", r.Link)
			list("servers:", r.LinkServers...)
		}
	}
	verdict(r.Verdict, r.Rule)
	for _, overridden := range r.Overridden {
		rule("overrides:", &overridden)
	}
	route(r.Route)
	for _, link := range r.Chain {
		verdict(link.Verdict, link.Rule)
		route(link.Route)
	}
	for _, source := range r.NotConsidered {
		text.addf("%s was not considered: it has not been downloaded yet, and there is no copy of it in --state-dir.", source)
	}
	return text.String()
}

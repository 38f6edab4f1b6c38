package main

import (
	"cmp"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check the settings, tables and lists without serving",
		Long: `Read the same settings, tables and lists as serve, and print for each source the
rules taken and the lines skipped, by reason. It downloads the lists at URLs,
sends nothing else, writes nothing, and can run beside the relay.

Skipped lines are no failure, as they do not stop serve either.`,
		Example: `  dnsrelay check --hosts hosts.txt --blocklist ads.txt
  dnsrelay check --config dnsrelay.yaml --json`,
		Args:              noArguments,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	asJSON := addJSONFlag(cmd)
	settings := config.Bind(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		result, err := check(cmd, settings)
		if result.OK = err == nil; !result.OK {
			result.Error = err.Error()
		}
		return cmp.Or(err, printResult(cmd.OutOrStdout(), result, *asJSON))
	}
	return cmd
}

type checkResult struct {
	OK        bool            `json:"ok"`
	Error     string          `json:"error,omitempty"`
	Listen    []string        `json:"listen"`
	Upstreams []string        `json:"upstreams"`
	Fallback  []string        `json:"fallback"`
	Proxy     string          `json:"proxy"`
	Routes    []checkedRoute  `json:"routes"`
	Clients   []checkedClient `json:"clients"`
	Sources   []checkedSource `json:"sources"`
	Warnings  []string        `json:"warnings"`
	// SavedRules counts those in --state-dir that have not ended.
	SavedRules int `json:"saved_rules"`
}

type checkedRoute struct {
	Domains   []string `json:"domains"`
	Lists     []string `json:"lists"`
	Upstreams []string `json:"upstreams"`

	summary string
}

type checkedClient struct {
	Name   string   `json:"name"`
	Match  []string `json:"match"`
	Filter bool     `json:"filter"`
}

func check(cmd *cobra.Command, settings *config.Loader) (checkResult, error) {
	result := checkResult{
		Listen: []string{}, Upstreams: []string{}, Fallback: []string{},
		Routes: []checkedRoute{}, Clients: []checkedClient{}, Sources: []checkedSource{}, Warnings: []string{},
	}
	cfg, err := settings.Load()
	if err != nil {
		return result, err
	}
	result.Warnings = append(result.Warnings, cfg.Warnings...)
	result.Listen, result.Upstreams, result.Fallback = api.Texts(cfg.Listen), api.Texts(cfg.Upstreams), api.Texts(cfg.Fallback)
	if cfg.Proxy != nil {
		result.Proxy = cfg.Proxy.String()
	}
	for _, route := range cfg.Routes {
		result.Routes = append(result.Routes, checkedRoute{api.Texts(route.Domains), route.ListNames(), api.Texts(route.Upstreams), route.Summary()})
	}
	for _, client := range cfg.Clients {
		result.Clients = append(result.Clients, checkedClient{client.Name, api.Texts(client.Match), !client.Unfiltered})
	}
	cfg.Log.Level = max(cfg.Log.Level, slog.LevelError) // the result tells all else
	log, err := besideRelay(cmd, cfg)
	if err != nil {
		return result, err
	}
	defer log.Close()
	sources, err := inspect.Check(cmd.Context(), cfg, log)
	result.Warnings = append(result.Warnings[:0], cfg.Warnings...)
	result.addSavedRules(cfg)
	for _, status := range sources {
		source := describeSource(status)
		result.Sources = append(result.Sources, source)
		result.Warnings = append(result.Warnings, status.Warnings()...)
		if source.Error != "" && !status.Pending {
			result.Warnings = append(result.Warnings, "the saved copy stands in for "+source.Source+": "+source.Error)
		}
	}
	return result, err
}

// addSavedRules only warns of a file that cannot be used, as that does not stop serve.
func (r *checkResult) addSavedRules(cfg *config.Config) {
	saved, err := inspect.SavedRules(cfg)
	if err != nil {
		r.Warnings = append(r.Warnings, "the saved rules would not be in force: "+err.Error())
	}
	for _, rule := range saved.Rules {
		if rule.InForce(time.Now()) {
			r.SavedRules++
		}
	}
}

func (r checkResult) String() string {
	var text lines
	line := text.addf
	for _, source := range r.Sources {
		source.print(&text)
	}
	if r.SavedRules > 0 {
		line("saved: %s made with allow and block", count(r.SavedRules, "rule", "rules"))
	}
	for _, client := range r.Clients {
		if match := strings.Join(client.Match, ", "); client.Filter {
			line("client: %s at %s", client.Name, match)
		} else {
			line("client: %s at %s, not filtered", client.Name, match)
		}
	}
	for _, route := range r.Routes {
		line("route: %s to %s", route.summary, strings.Join(route.Upstreams, ", "))
	}
	if len(r.Fallback) > 0 {
		line("fallback: %s", strings.Join(r.Fallback, ", "))
	}
	if r.Proxy != "" {
		line("proxy: %s", r.Proxy)
	}
	for _, warning := range r.Warnings {
		line("warning: %s", warning)
	}
	if r.OK {
		line("ok: would listen on %s and forward to %s", strings.Join(r.Listen, ", "), strings.Join(r.Upstreams, ", "))
	}
	return text.String()
}

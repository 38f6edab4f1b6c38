package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/relay"
)

func newCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Check the settings and tables without serving",
		Long: `Read the same settings and files as serve, and print for each table the rules
taken and the lines skipped. It sends nothing, and can run beside the relay.

Skipped lines are no failure, as they do not stop serve either.`,
		Example: `  dnsrelay check --hosts hosts.txt
  dnsrelay check --config dnsrelay.yaml --json`,
		Args:              noArguments,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	asJSON := addJSONFlag(cmd)
	settings := config.Bind(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		result, err := check(settings)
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
	Sources   []checkedSource `json:"sources"`
	Warnings  []string        `json:"warnings"`
}

type checkedRoute struct {
	Domains   []string `json:"domains"`
	Upstreams []string `json:"upstreams"`

	summary string
}

type checkedSource struct {
	Source    string        `json:"source"`
	Kind      string        `json:"kind"` // the setting that named it
	Rules     int           `json:"rules"`
	Addresses int           `json:"addresses"`
	Blocks    int           `json:"blocks"`
	Skipped   int           `json:"skipped"`
	Problems  []skippedLine `json:"problems"` // the first few
}

type skippedLine struct {
	Line   int    `json:"line"`
	Text   string `json:"text"`
	Reason string `json:"reason"`
}

func check(settings *config.Loader) (checkResult, error) {
	result := checkResult{
		Listen: []string{}, Upstreams: []string{}, Fallback: []string{},
		Routes: []checkedRoute{}, Sources: []checkedSource{}, Warnings: []string{},
	}
	cfg, err := settings.Load()
	if err != nil {
		return result, err
	}
	result.Warnings = append(result.Warnings, cfg.Warnings...)
	result.Listen, result.Upstreams, result.Fallback = texts(cfg.Listen), texts(cfg.Upstreams), texts(cfg.Fallback)
	if cfg.Proxy != nil {
		result.Proxy = cfg.Proxy.String()
	}
	for _, route := range cfg.Routes {
		result.Routes = append(result.Routes, checkedRoute{texts(route.Domains), texts(route.Upstreams), route.Summary()})
	}
	tables, err := relay.Check(cfg)
	for _, t := range tables {
		source := checkedSource{
			Source: t.Path, Kind: "hosts", Problems: []skippedLine{},
			Rules: t.Rules, Addresses: t.Addresses, Blocks: t.Blocks, Skipped: t.Skipped,
		}
		for _, p := range t.Problems {
			source.Problems = append(source.Problems, skippedLine{Line: p.Line, Text: p.Text, Reason: p.Reason})
		}
		result.Sources = append(result.Sources, source)
	}
	return result, err
}

func (r checkResult) String() string {
	var text strings.Builder
	line := func(format string, args ...any) {
		text.WriteString(logging.Printable(fmt.Sprintf(format, args...)) + "\n")
	}
	for _, s := range r.Sources {
		line("%s: %s (%s, %s), %s skipped", s.Source, count(s.Rules, "rule", "rules"),
			count(s.Addresses, "address", "addresses"), count(s.Blocks, "block", "blocks"), count(s.Skipped, "line", "lines"))
		for _, p := range s.Problems {
			line("  %s:%d: %s: %s", s.Source, p.Line, p.Reason, p.Text)
		}
		if more := s.Skipped - len(s.Problems); more > 0 {
			line("  and %d more", more)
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

// texts never returns nil, which JSON would show as null.
func texts[T fmt.Stringer](items []T) []string {
	list := make([]string, len(items))
	for i, item := range items {
		list[i] = item.String()
	}
	return list
}

func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}

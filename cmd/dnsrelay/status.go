package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show how the running relay is doing",
		Long: `Show how the running relay is doing: blocking, queries, the cache, upstreams,
the network and lists. The relay must have been started with --admin, unless it is
the service and an administrator asks.`,
		Example: `  dnsrelay status
  dnsrelay status --config dnsrelay.yaml
  dnsrelay status --admin 192.168.1.2:8053 --admin-token-file token --json`,
		Args: noArguments,
	}
	settings, asJSON := bindRemote(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := locateRelay(cmd, settings)
		if err != nil {
			return err
		}
		status, err := relayStatus(cmd.Context(), cfg, settings)
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), statusResult(status), *asJSON)
	}
	return cmd
}

type statusResult api.Status

func (r statusResult) String() string {
	var text lines
	text.addf("dnsrelay %s, up for %s", r.Version, roughly(r.Now.Sub(r.Started)))
	text.addWarnings(degradedWarnings(api.Status(r)), nil)
	if news := api.Status(r).ConfigNews(); news != "" && r.ConfigError != "" {
		text.addf("warning: the config file %s %s", r.ConfigFile, news)
	} else if news != "" {
		text.addf(`warning: the config file %s %s; "dnsrelay reload" reads it again`, r.ConfigFile, news)
	}
	if r.DNSSEC != nil {
		for _, p := range r.DNSSEC.Problems {
			text.addf("warning: DNSSEC validation failed %s: %s; %s", r.ago(p.Last), p.Text, p.Remedy)
		}
	}
	text.addTable(r.summary())
	text.addTable(r.upstreamRows())
	if r.Network != nil && len(r.Network.Links) > 0 {
		text.addTable(linkRows(r.Network.Links))
	}
	if len(r.Lists) > 0 {
		text.addTable(r.listRows())
	}
	return text.String()
}

func (r statusResult) summary() [][]string {
	blocking := "on"
	if rules := r.Blocking.Rules; rules != nil && *rules == 0 {
		blocking = `nothing, as no blocking rule is loaded; add some with "dnsrelay lists add" or "dnsrelay block"`
	}
	if resumes := r.Blocking.Resumes; resumes != nil {
		blocking = fmt.Sprintf("paused for another %s, until %s", roughly(resumes.Sub(r.Now)), timeOfDay(*resumes))
	}
	cache := "off"
	if c := r.Cache; c.MaxBytes > 0 {
		cache = fmt.Sprintf("%.0f%% hits; %s in %s of %s", 100*r.Queries.HitRate, count(c.Entries, "answer", "answers"),
			humanize.IBytes(uint64(c.Bytes)), humanize.IBytes(uint64(c.MaxBytes)))
	}
	rows := [][]string{
		{"listening:", strings.Join(r.Listen, ", ")},
		{"blocking:", blocking},
		{"queries:", describeTotals(r.Queries)},
		{"cache:", cache},
	}
	if l := r.Queries.Latency; r.Queries.Total > 0 {
		rows = append(rows, []string{"latency:", fmt.Sprintf("half within %s, 95%% within %s, 99%% within %s", millis(l.P50), millis(l.P95), millis(l.P99))})
	}
	if d := r.DNSSEC; d != nil {
		rows = append(rows, []string{"DNSSEC:", fmt.Sprintf("%s secure, %s insecure, %s bogus", grouped(d.Secure), grouped(d.Insecure), grouped(d.Bogus))})
	}
	if r.History != nil {
		rows = append(rows, []string{"history:", historyResult(*r.History).summary()})
	}
	if r.Network != nil {
		rows = append(rows, networkSummary(*r.Network)...)
	}
	if reload := r.LastReload; reload != nil {
		outcome := r.ago(reload.Time)
		if !reload.OK {
			outcome += ", kept the old settings: " + reload.Error
		}
		if len(reload.NeedsRestart) > 0 {
			outcome += "; a restart is needed for " + strings.Join(reload.NeedsRestart, ", ")
		}
		rows = append(rows, []string{"last reload:", outcome})
	}
	return rows
}

// describeTotals puts the most frequent outcome first.
func describeTotals(t api.Totals) string {
	if t.Total == 0 {
		return "none yet"
	}
	var parts []string
	for _, outcome := range slices.SortedFunc(maps.Keys(t.Outcomes), func(a, b string) int {
		return cmp.Or(cmp.Compare(t.Outcomes[b], t.Outcomes[a]), cmp.Compare(a, b))
	}) {
		if n := t.Outcomes[outcome]; n > 0 {
			parts = append(parts, grouped(n)+" "+outcome)
		}
	}
	return fmt.Sprintf("%s (%s)", grouped(t.Total), strings.Join(parts, ", "))
}

func (r statusResult) upstreamRows() [][]string {
	rows := [][]string{{"UPSTREAM", "ROLE", "STATE", "ROUND TRIP", "QUERIES", "FAILURES", "LAST ERROR"}}
	for _, u := range r.Upstreams {
		roundTrip := "-"
		if u.RoundTrip > 0 {
			roundTrip = millis(u.RoundTrip)
		}
		rows = append(rows, []string{u.Name, strings.Join(u.Roles, ", "), u.State, roundTrip, grouped(u.Queries), grouped(u.Failures), cmp.Or(u.Error, "-")})
	}
	return rows
}

func (r statusResult) listRows() [][]string {
	rows := [][]string{{"LIST", "KIND", "RULES", "SKIPPED", "LOADED", "LAST ERROR"}}
	for _, l := range r.Lists {
		loaded := "not yet"
		if l.Loaded != nil {
			loaded = r.ago(*l.Loaded)
		}
		rows = append(rows, []string{l.Name, l.Kind, grouped(l.Rules), grouped(l.Skipped), loaded, cmp.Or(l.Error, "-")})
	}
	return rows
}

func (r statusResult) ago(t time.Time) string { return roughly(r.Now.Sub(t)) + " ago" }

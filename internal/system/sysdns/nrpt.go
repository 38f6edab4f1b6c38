package sysdns

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// nrpt adds a rule for all names to the Name Resolution Policy Table of Windows.
// That covers adapters that appear later, and overwrites no setting.
type nrpt struct{}

// nrptMark is the rule's comment. Windows picks the rule's name only as it adds
// it, too late for the undo record, so the mark is how the rule is found again.
const nrptMark = "dnsrelay system-dns"

const (
	nrptTableQuery = `@{Rules = @(Get-DnsClientNrptRule | ForEach-Object { ` +
		`@{Name = $_.Name; Comment = $_.Comment; Namespace = @($_.Namespace); NameServers = @($_.NameServers | ForEach-Object { [string]$_ })} }); ` +
		`GroupPolicy = (Test-Path 'HKLM:\SOFTWARE\Policies\Microsoft\Windows NT\DNSClient\DnsPolicyConfig')}`

	adaptersQuery = `$up = @(Get-NetIPInterface | Where-Object ConnectionState -eq 'Connected' | ForEach-Object InterfaceIndex); ` +
		`@{Servers = @(Get-DnsClientServerAddress | Where-Object InterfaceIndex -in $up | ForEach-Object ServerAddresses); ` +
		`Search = @((Get-DnsClientGlobalSetting).SuffixSearchList) + ` +
		`@(Get-DnsClient | Where-Object InterfaceIndex -in $up | ForEach-Object ConnectionSpecificSuffix)}`
)

// Windows lists addresses in here for an adapter that has no IPv6 name server.
var placeholderServers = netip.MustParsePrefix("fec0:0:0:ffff::/64")

type nrptTable struct {
	Rules       []nrptRule
	GroupPolicy bool // has a table of its own, which replaces the local one
}

type nrptRule struct {
	Name, Comment          string
	Namespace, NameServers []string
}

// ours reports whether the rule is the one that Apply adds, unchanged.
func (r nrptRule) ours(relay netip.Addr) bool {
	return r.Comment == nrptMark && slices.Equal(r.Namespace, []string{"."}) && slices.Equal(r.NameServers, []string{relay.String()})
}

func (t nrptTable) hasOurs(relay netip.Addr) bool {
	return slices.ContainsFunc(t.Rules, func(r nrptRule) bool { return r.ours(relay) })
}

// conflicts says what keeps a rule for all names from taking effect.
func (t nrptTable) conflicts(relay netip.Addr) (sentences []string) {
	if t.GroupPolicy {
		sentences = append(sentences, "Group Policy sets the NRPT, so Windows ignores local rules.")
	}
	for _, rule := range t.Rules {
		if !rule.ours(relay) && slices.Contains(rule.Namespace, ".") {
			sentences = append(sentences, fmt.Sprintf("The NRPT rule %q, perhaps a VPN's, sends all names to %q.", rule.Name, rule.NameServers))
		}
	}
	return sentences
}

func readNRPT(ctx context.Context, env system.Env) (nrptTable, error) {
	return queryPowerShell[nrptTable](ctx, env, "read the NRPT", nrptTableQuery)
}

// adapterSettings are those of all connected adapters together.
type adapterSettings struct{ Servers, Search []string }

func readAdapters(ctx context.Context, env system.Env) (adapterSettings, error) {
	return queryPowerShell[adapterSettings](ctx, env, "read the adapters", adaptersQuery)
}

func (nrpt) Name() string { return "nrpt" }

// Available holds on every Windows that Go runs on.
func (nrpt) Available(context.Context, system.Env) bool { return true }

func (nrpt) Plan(ctx context.Context, env system.Env, relay netip.Addr) (Change, error) {
	table, err := readNRPT(ctx, env)
	if err != nil {
		return Change{}, err
	}
	if conflicts := table.conflicts(relay); len(conflicts) > 0 {
		return Change{}, fmt.Errorf("cannot add an NRPT rule for all names: %s", strings.Join(conflicts, " "))
	}
	c := Change{
		Steps: []string{fmt.Sprintf("add an NRPT rule, with the comment %q, that sends all names to %s", nrptMark, relay), "flush the DNS cache"},
		Saved: json.RawMessage("{}"),
	}
	// The adapters' settings are only used to suggest routes, so errors are ignored.
	adapters, _ := readAdapters(ctx, env)
	for _, text := range adapters.Servers {
		server, err := netip.ParseAddr(text)
		if err == nil && !placeholderServers.Contains(server.WithZone("")) {
			c.Servers = appendNew(c.Servers, server)
		}
	}
	for _, domain := range adapters.Search {
		if domain != "" && !strings.Contains(domain, "?") {
			c.Search = appendNew(c.Search, domain)
		}
	}
	return c, nil
}

func (nrpt) Apply(ctx context.Context, env system.Env, c Change) error {
	table, err := readNRPT(ctx, env)
	if err != nil {
		return err
	}
	if !table.hasOurs(c.Relay) {
		script := "Add-DnsClientNrptRule -Namespace '.' -NameServers " + system.QuotePowerShell(c.Relay.String()) + " -Comment " + system.QuotePowerShell(nrptMark)
		if _, err := runPowerShell(ctx, env, "add the NRPT rule", script); err != nil {
			return err
		}
	}
	flushWindows(ctx, env)
	return nil
}

func (nrpt) Undo(ctx context.Context, env system.Env, c Change) (left []string, err error) {
	table, err := readNRPT(ctx, env)
	if err != nil {
		return nil, err
	}
	var failures []error
	for _, rule := range table.Rules {
		remove := "Remove-DnsClientNrptRule -Name " + system.QuotePowerShell(rule.Name) + " -Force"
		switch {
		case rule.ours(c.Relay):
			_, err := runPowerShell(ctx, env, "remove the NRPT rule", remove)
			failures = append(failures, err)
		case rule.Comment == nrptMark, slices.Contains(rule.Namespace, ".") && slices.Contains(rule.NameServers, c.Relay.String()):
			left = append(left, fmt.Sprintf("An NRPT rule has since been set to send %q to %q. To remove it, run: %s", rule.Namespace, rule.NameServers, remove))
		}
	}
	flushWindows(ctx, env)
	return left, errors.Join(failures...)
}

func (nrpt) Check(ctx context.Context, env system.Env, c Change) (problems []string, err error) {
	table, err := readNRPT(ctx, env)
	if err != nil {
		return nil, err
	}
	if !table.hasOurs(c.Relay) {
		problems = append(problems, "The relay's NRPT rule has been removed or changed.")
	}
	return append(problems, table.conflicts(c.Relay)...), nil
}

// flushWindows empties the system's cache. Errors are ignored, as old answers expire
// anyway.
func flushWindows(ctx context.Context, env system.Env) {
	_, _ = runPowerShell(ctx, env, "flush the DNS cache", "Clear-DnsClientCache")
}

// runPowerShell runs a script that stops at its first error. purpose completes "cannot ...".
func runPowerShell(ctx context.Context, env system.Env, purpose, script string) ([]byte, error) {
	program := env.WindowsProgram(`WindowsPowerShell\v1.0\powershell.exe`)
	stdout, err := env.Run(ctx, program, "-NoProfile", "-NonInteractive", "-Command", "$ErrorActionPreference = 'Stop'; "+script)
	if exit, ok := errors.AsType[*system.ExitError](err); ok { // leaves out the script
		err = &system.ExitError{Command: "PowerShell", Code: exit.Code, Stderr: strings.ToValidUTF8(exit.Stderr, "?")}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot %s: %w", purpose, err)
	}
	return stdout, nil
}

// queryPowerShell returns the value of a script's last expression. JSON is the same in
// every display language, but the console's code page is not, and in some a
// character can end in a backslash's byte. So all but ASCII becomes "?".
func queryPowerShell[T any](ctx context.Context, env system.Env, purpose, script string) (value T, err error) {
	stdout, err := runPowerShell(ctx, env, purpose, script+` | ConvertTo-Json -Depth 4 -Compress | ForEach-Object { $_ -creplace '[^ -~]', '?' }`)
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(bytes.TrimPrefix(stdout, []byte("\uFEFF")), &value); err != nil {
		return value, fmt.Errorf("cannot %s: PowerShell printed %.200q: %w", purpose, stdout, err)
	}
	return value, nil
}

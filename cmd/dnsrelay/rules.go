package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/rules"
)

func newAllowCommand() *cobra.Command { return newRuleCommand("allow", "shop.example") }
func newBlockCommand() *cobra.Command { return newRuleCommand("block", "games.example") }

func newRuleCommand(action, example string) *cobra.Command {
	cmd := &cobra.Command{
		Use:   action + " NAME",
		Short: strings.ToUpper(action[:1]) + action[1:] + " a name and all under it",
		Long: `Have the running relay ` + action + ` NAME and all under it, whatever the lists say.
NAME may be a pasted link, or * for every name. The rule is kept in the relay's
--state-dir, or without one until the relay exits.

It replaces a rule for the same name and client, except that a lasting rule
applies again after a timed one.`,
		Example: fmt.Sprintf(`  dnsrelay %[1]s %[2]s
  dnsrelay %[1]s https://%[2]s/page --client tablet --for 1h`, action, example),
	}
	client := addClientFlag(cmd, action+" it only for")
	length := cmd.Flags().String("for", "", "end the rule after `DURATION`, from 1s to 365d")
	return remoteCommand(cmd, func(relay *admin.Client, args []string, asJSON bool) error {
		name, err := ruleName(cmd, args)
		if err != nil {
			return err
		}
		var d time.Duration
		if cmd.Flags().Changed("for") {
			if d, err = admin.ParseRuleDuration(*length); err != nil {
				return usagef("--for: %w", err)
			}
		}
		change, err := relay.AddRule(cmd.Context(), action, name, string(*client), d)
		return printChange(cmd, change, err, asJSON)
	})
}

// ruleName keeps the rest of a pasted link, which may be private, from the relay.
func ruleName(cmd *cobra.Command, args []string) (string, error) {
	if len(args) != 1 {
		return "", usagef(`expected one NAME, as in "%s example.com"`, cmd.CommandPath())
	}
	name, err := config.ParseRuleName(args[0])
	if err != nil {
		return "", usageError{err}
	}
	return rules.Rule{Name: name}.NameText(), nil
}

// A clientFlag refuses an empty value, with which a change would be for everyone.
type clientFlag string

var errEmptyClient = errors.New("give an address, or the name of a device or a client")

func (f *clientFlag) String() string { return string(*f) }
func (f *clientFlag) Type() string   { return "string" }

func (f *clientFlag) Set(text string) error {
	if *f = clientFlag(text); text == "" {
		return errEmptyClient
	}
	return nil
}

func addClientFlag(cmd *cobra.Command, purpose string) *clientFlag {
	client := new(clientFlag)
	cmd.Flags().Var(client, "client", purpose+" this `CLIENT`: an address, or the name of a device or of an entry in the config file")
	return client
}

// printChange prints the result of a call, or returns its error.
func printChange(cmd *cobra.Command, change api.Change, err error, asJSON bool) error {
	if err != nil {
		return err
	}
	return printResult(cmd.OutOrStdout(), changeResult(change), asJSON)
}

type changeResult api.Change

func (r changeResult) String() string {
	var text lines
	text.addf("%s", r.Message)
	for _, warning := range r.Warnings {
		text.addf("warning: %s", warning)
	}
	return text.String()
}

func newRulesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rules",
		Short: "Show or remove the rules made with allow and block",
		Example: `  dnsrelay rules
  dnsrelay rules remove games.example --client tablet`,
		Args: knownCommand,
	}
	cmd.AddCommand(newRulesRemoveCommand())
	return remoteCommand(cmd, func(relay *admin.Client, _ []string, asJSON bool) error {
		list, err := relay.Rules(cmd.Context())
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), rulesResult(list), asJSON)
	})
}

func newRulesRemoveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove NAME",
		Short: "Remove a rule made with allow or block",
		Long:  "Remove everyone's rules for NAME, timed and lasting, or with --client that client's.",
		Example: `  dnsrelay rules remove shop.example
  dnsrelay rules remove games.example --client tablet`,
	}
	client := addClientFlag(cmd, "remove the rule of")
	return remoteCommand(cmd, func(relay *admin.Client, args []string, asJSON bool) error {
		name, err := ruleName(cmd, args)
		if err != nil {
			return err
		}
		change, err := relay.RemoveRule(cmd.Context(), name, string(*client))
		return printChange(cmd, change, err, asJSON)
	})
}

type rulesResult api.Rules

func (r rulesResult) String() string {
	var text lines
	text.addf("%s made with allow and block.", count(len(r.Rules), "rule", "rules"))
	if r.Error != "" {
		text.addf("warning: the saved rules are not in force: %s", r.Error)
	}
	if !r.Saved {
		text.addf("warning: %s", api.NotSaved)
	}
	rows := [][]string{{"NAME", "ACTION", "CLIENT", "UNTIL"}}
	for _, rule := range r.Rules {
		until := "-"
		if rule.Until != nil {
			until = rule.Until.Local().Format(time.DateTime)
		}
		rows = append(rows, []string{rule.Name, rule.Action, cmp.Or(rule.ClientName, "everyone"), until})
	}
	if len(r.Rules) > 0 {
		text.addTable(rows)
	}
	return text.String()
}

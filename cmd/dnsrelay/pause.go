package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func newPauseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pause DURATION",
		Short: "Stop blocking for a while",
		Long: `Have the running relay stop blocking for DURATION, from 1s to 24h. Blocking
then resumes by itself. A new pause replaces the one before. A pause for one
client is kept in the relay's --state-dir.`,
		Example: `  dnsrelay pause 5m
  dnsrelay pause 1h30m --client tablet`,
		ValidArgsFunction: cobra.FixedCompletions([]string{"30s", "5m", "1h"}, cobra.ShellCompDirectiveNoFileComp),
	}
	client := addClientFlag(cmd, "pause only for")
	return remoteCommand(cmd, func(relay *admin.Client, args []string, asJSON bool) error {
		if len(args) != 1 {
			return usagef(`expected one DURATION, as in "dnsrelay pause 5m"`)
		}
		d, err := admin.ParsePause(args[0])
		if err != nil {
			return usageError{err}
		}
		var blocking api.Blocking
		if *client == "" {
			blocking, err = relay.Pause(cmd.Context(), d)
		} else {
			blocking, err = relay.PauseClient(cmd.Context(), string(*client), d)
		}
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), blockingResult(blocking), asJSON)
	})
}

type blockingResult api.Blocking

func (r blockingResult) String() string {
	if r.Client != "" {
		return r.ofClient()
	}
	if r.Resumes == nil {
		return "Blocking is on.\n"
	}
	return fmt.Sprintf("Blocking is paused until %s. \"dnsrelay resume\" ends the pause sooner.\n", timeOfDay(*r.Resumes))
}

func (r blockingResult) ofClient() string {
	var text lines
	if r.Resumes == nil {
		text.addf("Blocking is on for %s.", r.ClientName)
	} else {
		text.addf("Blocking is paused for %s until %s.", r.ClientName, timeOfDay(*r.Resumes))
	}
	if r.Saved != nil && !*r.Saved {
		text.addf("warning: %s", api.NotSaved)
	}
	return text.String()
}

func newResumeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "resume",
		Short:   "End a pause of blocking",
		Long:    "End the pause for everyone, or with --client that client's own. Each leaves the other as it is.",
		Example: "  dnsrelay resume\n  dnsrelay resume --client tablet",
		Args:    noArguments,
	}
	client := addClientFlag(cmd, "end the pause of")
	return remoteCommand(cmd, func(relay *admin.Client, _ []string, asJSON bool) (err error) {
		var blocking api.Blocking
		if *client == "" {
			blocking, err = relay.Resume(cmd.Context())
		} else {
			blocking, err = relay.ResumeClient(cmd.Context(), string(*client))
		}
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), blockingResult(blocking), asJSON)
	})
}

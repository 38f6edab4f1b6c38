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
then resumes by itself. A new pause replaces the one before.`,
		Example: `  dnsrelay pause 5m
  dnsrelay pause 1h30m`,
		ValidArgsFunction: cobra.FixedCompletions([]string{"30s", "5m", "1h"}, cobra.ShellCompDirectiveNoFileComp),
	}
	return remoteCommand(cmd, func(relay *admin.Client, args []string, asJSON bool) error {
		if len(args) != 1 {
			return usagef(`expected one DURATION, as in "dnsrelay pause 5m"`)
		}
		d, err := admin.ParsePause(args[0])
		if err != nil {
			return usageError{err}
		}
		blocking, err := relay.Pause(cmd.Context(), d)
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), blockingResult(blocking), asJSON)
	})
}

type blockingResult api.Blocking

func (r blockingResult) String() string {
	if r.Resumes == nil {
		return "Blocking is on.\n"
	}
	return fmt.Sprintf("Blocking is paused until %s. \"dnsrelay resume\" ends the pause sooner.\n", timeOfDay(*r.Resumes))
}

func newResumeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "resume",
		Short:   "End a pause of blocking",
		Example: "  dnsrelay resume",
		Args:    noArguments,
	}
	return remoteCommand(cmd, func(relay *admin.Client, _ []string, asJSON bool) error {
		blocking, err := relay.Resume(cmd.Context())
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), blockingResult(blocking), asJSON)
	})
}

package main

import (
	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
)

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

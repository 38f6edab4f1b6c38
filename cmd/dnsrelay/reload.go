package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func newReloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Have the running relay read its settings again",
		Long: `Have the running relay read its config file, tables and lists again, as SIGHUP
does. No query is lost. Settings that need a restart are named.

If the new settings are unusable, the relay keeps the old ones, and the exit
status is 1.`,
		Example: `  dnsrelay reload
  dnsrelay reload --admin-token-file token --json`,
		Args: noArguments,
	}
	return remoteCommand(cmd, func(relay *admin.Client, _ []string, asJSON bool) error {
		reload, err := relay.Reload(cmd.Context())
		if err != nil {
			return err
		}
		if err := printResult(cmd.OutOrStdout(), reloadResult(reload), asJSON); err != nil {
			return err
		}
		if !reload.OK {
			return fmt.Errorf("the relay kept its old settings: %s", reload.Error)
		}
		return nil
	})
}

type reloadResult api.Reload

func (r reloadResult) String() string {
	var text lines
	if r.OK {
		text.addf("Reloaded.")
	}
	if len(r.NeedsRestart) > 0 {
		text.addf("A restart is needed for: %s", strings.Join(r.NeedsRestart, ", "))
	}
	for _, warning := range r.Warnings {
		text.addf("Warning: %s", warning)
	}
	return text.String()
}

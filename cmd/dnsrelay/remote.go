package main

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/system"
)

// remoteCommand completes a command that talks to a running relay.
func remoteCommand(cmd *cobra.Command, run func(relay *admin.Client, args []string, asJSON bool) error) *cobra.Command {
	settings, asJSON := bindRemote(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		relay, err := connect(cmd, settings)
		if err != nil {
			return err
		}
		return run(relay, args, *asJSON)
	}
	return cmd
}

func bindRemote(cmd *cobra.Command) (settings *config.Loader, asJSON *bool) {
	asJSON = addJSONFlag(cmd)
	settings = config.Bind(cmd, "admin", "admin-token-file", "config")
	describeRemoteFlags(cmd)
	cmd.Flags().Lookup("config").Usage = "the relay's YAML `FILE`, for its admin and admin-token-file"
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	return settings, asJSON
}

func connect(cmd *cobra.Command, settings *config.Loader) (*admin.Client, error) {
	cfg, err := locateRelay(cmd, settings)
	if err != nil {
		return nil, err
	}
	return newClient(cmd.Context(), cfg)
}

func describeRemoteFlags(cmd *cobra.Command) {
	address := cmd.Flags().Lookup("admin")
	address.Usage, address.DefValue = "`ADDRESS` of the running relay's API", api.DefaultAddress().String()
	cmd.Flags().Lookup("admin-token-file").Usage = "`FILE` with the relay's token, if it has one"
}

func newClient(ctx context.Context, cfg *config.Config) (client *admin.Client, err error) {
	var token string
	if cfg.AdminTokenFile != "" {
		if token, err = admin.ReadToken(cfg.AdminTokenFile); err != nil {
			return nil, err
		}
	} else if cfg.Admin.IsZero() && cfg.File == "" {
		token = serviceToken(ctx, system.Real())
	}
	return admin.NewClient(cmp.Or(cfg.Admin, api.DefaultAddress()), token), nil
}

// timeOfDay adds the date of a moment that is not today.
func timeOfDay(t time.Time) string {
	t = t.Local()
	if date := t.Format(time.DateOnly); date != time.Now().Format(time.DateOnly) {
		return t.Format(time.TimeOnly) + " on " + date
	}
	return t.Format(time.TimeOnly)
}

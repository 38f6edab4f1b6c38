package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/inspect/doctor"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Find out why DNS is not working, and how to mend it",
		Long: `Check the settings, who holds the port, whether the relay answers, its lists,
whether the system uses it, the network, each upstream, and forwarding loops. Each
warning and failure comes with a command. It takes at most ten seconds, and changes
nothing.

Give it the settings of serve. With none, it takes those of the installed service.`,
		Example: `  dnsrelay doctor
  dnsrelay doctor --config dnsrelay.yaml --json`,
		Args:              noArguments,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	settings := config.Bind(cmd)
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		opts := doctor.Options{Env: system.Real(), Lookup: net.DefaultResolver.LookupHost, ReadNetwork: inspect.ReadNetwork}
		opts.Service, opts.ServiceErr = serviceToExamine(cmd.Context(), opts.Env, settings.Flags())
		if opts.Service.Installed && !settings.Given() {
			if err := cmd.Flags().Set("config", opts.Service.Config); err != nil {
				return err
			}
		}
		opts.Flags = settings.Flags()
		if opts.Config, opts.ConfigErr = settings.Load(); opts.ConfigErr != nil {
			opts.Config = settings.Salvage()
		}
		if running := askService(cmd.Context(), settings); running != nil {
			opts.ServiceStatus = &running.Status
			if opts.ConfigErr != nil || running.Status.LastGood != nil {
				useAddresses(opts.Config, running, settings)
			}
		}
		opts.Config.Admin = cmp.Or(opts.Config.Admin, api.DefaultAddress())
		var err error
		if opts.Log, err = logging.New(io.Discard, logging.Options{}); err != nil { // the findings tell all
			return err
		}
		defer opts.Log.Close()

		result := doctorResult{Findings: doctor.Run(cmd.Context(), opts)}
		failures := result.count(doctor.Failure)
		result.OK = failures == 0
		if err := printResult(cmd.OutOrStdout(), result, *asJSON); err != nil || result.OK {
			return err
		}
		return fmt.Errorf("doctor found %s", count(failures, "failure", "failures"))
	}
	return cmd
}

// serviceToExamine returns the installed service, unless other settings were given. If the
// service manager fails or is slow, the config file shows that there is one, and the error says why no more is known.
func serviceToExamine(ctx context.Context, env system.Env, given []config.Flag) (service.State, error) {
	ownFile := config.Flag{Name: "config", Value: service.ConfigPath(env)}
	if slices.ContainsFunc(given, func(f config.Flag) bool { return f != ownFile }) || len(config.SetByVariables()) > 0 {
		return service.State{}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	switch state, err := service.Status(ctx, env); {
	case err != nil && state.Manager != "" && env.Exists(state.Config):
		state.Installed, state.Detail = true, "in an unknown state"
		return state, cmp.Or(ctx.Err(), err)
	case err == nil && state.Installed:
		return state, nil
	}
	return service.State{}, nil
}

type doctorResult struct {
	OK       bool             `json:"ok"`
	Findings []doctor.Finding `json:"findings"`
}

func (r doctorResult) count(level doctor.Level) (n int) {
	for _, f := range r.Findings {
		if f.Level == level {
			n++
		}
	}
	return n
}

func (r doctorResult) String() string {
	var text lines
	for _, f := range r.Findings {
		text.addf("%-8s %-9s %s", f.Level, f.Check, f.Message)
		if f.Fix != "" {
			text.addf("%18s run: %s", "", f.Fix)
		}
	}
	return text.String()
}

package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/doctor"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Find out why DNS is not working, and how to mend it",
		Long: `Check the settings, who holds the port, whether the relay answers, whether the
system uses it, each upstream, and forwarding loops. Each warning and failure
comes with a command. It takes at most ten seconds, and changes nothing.

Give it the settings of serve. With none, it takes those of the installed service.`,
		Example: `  dnsrelay doctor
  dnsrelay doctor --config dnsrelay.yaml --json`,
		Args:              noArguments,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	settings := config.Bind(cmd)
	var given []doctor.Flag
	cmd.Flags().VisitAll(func(f *pflag.Flag) { f.Value = notedValue{f.Value, f.Name, &given} })
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		opts := doctor.Options{Env: system.Real(), Lookup: net.DefaultResolver.LookupHost}
		if opts.Service = serviceToExamine(cmd.Context(), opts.Env, given); opts.Service.Installed && len(given) == 0 {
			if err := cmd.Flags().Set("config", opts.Service.Config); err != nil {
				return err
			}
		}
		opts.Flags = given
		if opts.Config, opts.ConfigErr = settings.Load(); opts.ConfigErr != nil {
			opts.Config = doctor.Salvage(given)
		}
		opts.Config.Admin = cmp.Or(opts.Config.Admin, admin.DefaultAddress())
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

// A notedValue keeps what a flag was given, for the commands in the findings.
type notedValue struct {
	pflag.Value
	name  string
	given *[]doctor.Flag
}

func (v notedValue) Set(text string) error {
	*v.given = append(*v.given, doctor.Flag{Name: v.name, Value: text})
	return v.Value.Set(text)
}

// serviceToExamine returns the installed service, unless other settings were given.
func serviceToExamine(ctx context.Context, env system.Env, given []doctor.Flag) service.State {
	ownFile := doctor.Flag{Name: "config", Value: service.ConfigPath(env)}
	if slices.ContainsFunc(given, func(f doctor.Flag) bool { return f != ownFile }) ||
		slices.ContainsFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "DNSRELAY_") }) {
		return service.State{}
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	state, err := service.Status(ctx, env)
	if err != nil || !state.Installed {
		return service.State{}
	}
	return state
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

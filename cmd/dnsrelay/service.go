package main

import (
	"cmp"
	"errors"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/relay"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
)

func newServiceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "service",
		Short: "Run the relay as a service of systemd, launchd or Windows",
		Example: `  sudo dnsrelay service install --doh cloudflare-dns.com
  dnsrelay service status
  sudo dnsrelay service uninstall`,
		Args: knownCommand,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(
		newServiceInstallCommand(),
		serviceVerb("uninstall", "Restore the system's DNS, then remove the service", func(cmd *cobra.Command, env system.Env) ([]string, error) {
			return service.Uninstall(cmd.Context(), env)
		}),
		serviceVerb("start", "Start the service", startService),
		serviceVerb("stop", "Stop the service until it is started or the system boots", stopService),
		newServiceStatusCommand(),
	)
	return cmd
}

// serviceVerb returns a command that prints the notes of run, even if that fails.
func serviceVerb(verb, short string, run func(*cobra.Command, system.Env) (notes []string, err error)) *cobra.Command {
	return &cobra.Command{
		Use: verb, Short: short, Args: noArguments, ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			notes, err := run(cmd, system.Real())
			var text lines
			for _, note := range notes {
				text.addf("%s", note)
			}
			return cmp.Or(err, printResult(cmd.OutOrStdout(), &text, false))
		},
	}
}

func startService(cmd *cobra.Command, env system.Env) ([]string, error) {
	if err := service.Start(cmd.Context(), env); err != nil {
		return nil, err
	}
	return []string{"the service is running"}, nil
}

func stopService(cmd *cobra.Command, env system.Env) ([]string, error) {
	warning, err := service.Stop(cmd.Context(), env)
	if err != nil {
		return nil, err
	}
	if warning != "" {
		cmd.PrintErrln("warning:", warning)
	}
	return []string{"the service is stopped"}, nil
}

func newServiceInstallCommand() *cobra.Command {
	var settings *config.Loader
	cmd := serviceVerb("install", "Check the settings, then install and start the service", func(cmd *cobra.Command, env system.Env) ([]string, error) {
		return installService(cmd, env, settings)
	})
	cmd.Long = `Check the settings of serve, write them to the service's config file, and start
the service, now and at each boot. The state directory and the admin address on
loopback are turned on unless given. Files that the service could not read are copied.

With no settings, an existing config file is used. With any, it is replaced and
kept as a backup; name it with --config to add to it.`
	settings = config.Bind(cmd)
	return cmd
}

func installService(cmd *cobra.Command, env system.Env, settings *config.Loader) ([]string, error) {
	if err := service.Permitted(env, "install"); err != nil {
		return nil, err
	}
	if existing := service.ConfigPath(env); !settings.Given() && env.Exists(existing) {
		if err := cmd.Flags().Set("config", existing); err != nil {
			return nil, err
		}
	}
	cfg, err := settings.Load()
	if err != nil {
		return nil, err
	}
	if err := checkForService(cmd, cfg); err != nil {
		return nil, err
	}
	request := service.Request{Export: settings.Export}
	if cfg.File != "" {
		if request.ConfigFile, err = filepath.Abs(cfg.File); err != nil {
			return nil, err
		}
	}
	if request.Binary, err = os.Executable(); err != nil {
		return nil, err
	}
	if request.Binary, err = filepath.EvalSymlinks(request.Binary); err != nil {
		return nil, err
	}
	notes, err := service.Install(cmd.Context(), env, request)
	if err == nil {
		notes = append(notes, `the service is running, and starts at boot; to have this machine use it, run "dnsrelay system-dns enable"`)
	}
	return notes, err
}

// checkForService leaves out the logs, whose directories the installation makes.
func checkForService(cmd *cobra.Command, cfg *config.Config) error {
	cfg.Log.File, cfg.QueryLog, cfg.Log.Level = "", "", slog.LevelWarn
	log, err := besideRelay(cmd, cfg)
	if err != nil {
		return err
	}
	defer log.Close()
	_, err = relay.Check(cmd.Context(), cfg, log)
	cfg.Warn(log.Logger)
	return err
}

func newServiceStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "status", Short: "Show the state of the service, and fail unless it runs",
		Args: noArguments, ValidArgsFunction: cobra.NoFileCompletions,
	}
	asJSON := addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		state, err := service.Status(cmd.Context(), system.Real())
		if err != nil {
			return err
		}
		if err := printResult(cmd.OutOrStdout(), serviceState(state), *asJSON); err != nil || state.Running {
			return err
		}
		if !state.Installed {
			return errors.New(`to install the service, run "dnsrelay service install"`)
		}
		return errors.New(`the service is not running: see its log, or run "dnsrelay service start"`)
	}
	return cmd
}

type serviceState service.State

func (s serviceState) String() string {
	if !s.Installed && !s.Running {
		return s.Manager + ": not installed\n"
	}
	var text lines
	text.addf("%s: %s", s.Manager, s.Detail)
	text.addf("config: %s", s.Config)
	text.addf("log: %s", s.Logs)
	return text.String()
}

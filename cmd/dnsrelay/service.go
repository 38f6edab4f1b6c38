package main

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
)

func newServiceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "service",
		Short: "Run the relay as a service of systemd, launchd or Windows",
		Example: `  sudo dnsrelay service install --doh cloudflare-dns.com
  sudo dnsrelay service set --blocklist ads.txt
  dnsrelay service status
  sudo dnsrelay service uninstall`,
		Args: knownCommand,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(
		newServiceInstallCommand(),
		newServiceSetCommand(),
		endingVerb("uninstall", "Restore the system's DNS, then remove the service", service.Uninstall),
		serviceVerb("start", "Start the service", startService),
		endingVerb("stop", "Stop the service until it is started or the system boots", stopService),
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

// endingVerb is serviceVerb for a command that could leave the system without DNS.
func endingVerb(verb, short string, run func(ctx context.Context, env system.Env, force bool) ([]string, error)) *cobra.Command {
	var force bool
	cmd := serviceVerb(verb, short, func(cmd *cobra.Command, env system.Env) ([]string, error) {
		return run(cmd.Context(), env, force)
	})
	cmd.Flags().BoolVar(&force, "force", false, "go ahead even if the system's DNS depends on the relay")
	return cmd
}

func stopService(ctx context.Context, env system.Env, force bool) ([]string, error) {
	warnings, err := service.Stop(ctx, env, force)
	if err != nil {
		return warnings, err
	}
	return append(warnings, "the service is stopped"), nil
}

func newServiceInstallCommand() *cobra.Command {
	var settings *config.Loader
	cmd := serviceVerb("install", "Check the settings, then install and start the service", func(cmd *cobra.Command, env system.Env) ([]string, error) {
		return installService(cmd, env, settings)
	})
	cmd.Long = `Check the settings of serve, write them to the service's config file, and start
the service, now and at each boot. The state directory, the admin address on
loopback and --follow-network are turned on unless given. Files that the service
could not read are copied.

With no settings, an existing config file is used. With any, it is replaced and
kept as a backup, and the settings that it loses are named: to change only some, use
"service set". If the service does not start, all is put back as it was.`
	settings = config.Bind(cmd)
	return cmd
}

func installService(cmd *cobra.Command, env system.Env, settings *config.Loader) ([]string, error) {
	if err := service.Permitted(env, "install"); err != nil {
		return nil, err
	}
	if !settings.Given() {
		existing, err := service.ExistingConfig(env)
		if err != nil {
			return nil, err
		}
		if existing != "" {
			_ = cmd.Flags().Set("config", existing) // any path is a valid value
		}
	}
	cfg, err := settings.Load()
	if err != nil {
		return nil, err
	}
	if cfg.StateDir == "" {
		cfg.History = 0 // the check would miss the directory that the installation adds
	}
	if err := checkForService(cmd, cfg); err != nil {
		return nil, err
	}
	request := service.Request{Export: settings.Export, Bind: tryAddress}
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
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM) // rolls a reinstall back
	defer stop()
	notes, err := service.Install(ctx, env, request)
	if err == nil {
		notes = append(notes, installedNote(cfg))
	}
	return notes, err
}

func installedNote(cfg *config.Config) string {
	const running = "the service is running, and starts at boot"
	if !slices.ContainsFunc(cfg.Listen, systemCanAsk) {
		return running
	}
	return running + `; to have this machine use it, run "dnsrelay system-dns enable"`
}

// checkForService leaves out the logs, whose directories the installation makes.
func checkForService(cmd *cobra.Command, cfg *config.Config) error {
	cfg.Log.File, cfg.QueryLog, cfg.Log.Level = "", "", slog.LevelWarn
	log, err := besideRelay(cmd, cfg)
	if err != nil {
		return err
	}
	defer log.Close()
	_, err = inspect.Check(cmd.Context(), cfg, log)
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

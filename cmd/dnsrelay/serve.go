package main

import (
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/relay"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
)

func newServeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the relay",
		Long: `Run the relay until it is interrupted. SIGHUP reloads the settings.

Each flag is also a variable and a key of the config file: --cache-size,
DNSRELAY_CACHE_SIZE and cache-size. A flag beats a variable, which beats the file.`,
		Example: `  # Encrypt this machine's DNS
  dnsrelay serve --doh cloudflare-dns.com

  # Forward in plain DNS, and answer or block the names in a table
  dnsrelay serve --upstream 114.114.114.114 --hosts hosts.txt

  # Block the names of a published list, and keep a copy of it for restarts
  dnsrelay serve --blocklist https://lists.example/ads.txt --state-dir state

  # Send the office's names to its own server, and the rest over TLS
  dnsrelay serve --upstream tls://dns.quad9.net --upstream '[/corp.example/]10.0.0.53'

  # Try it on a port that needs no privilege, and see each query
  dnsrelay serve --listen 127.0.0.1:1053 --log-level debug

  # Watch and steer it at http://127.0.0.1:8053
  dnsrelay serve --admin 127.0.0.1:8053

  # Serve the LAN, with the other settings in a file
  dnsrelay serve --listen :53 --config dnsrelay.yaml`,
		Args:              noArguments,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	settings := config.Bind(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return service.Run(func(supervisor *service.Supervisor) error { return serve(cmd, settings, supervisor) })
	}
	return cmd
}

func serve(cmd *cobra.Command, settings *config.Loader, supervisor *service.Supervisor) error {
	// Catch SIGHUP before the first load, as the file may change just after it has been read.
	// One waiting signal is enough: the reload reads all that came before it.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	// Until there are settings, a signal ends the process: the file may be a pipe that never opens.
	stop := sync.OnceValue(watchSignals)
	dir := supervisor.Dir(system.Real())
	running, err := relay.Launch(relay.ProcessOptions{
		Settings: settings, Version: buildVersion(), Stdout: cmd.OutOrStdout(), Stderr: cmd.ErrOrStderr(),
		Loaded: func() { stop() }, ServiceDir: dir, Strict: service.OnTrial(dir),
	})
	if err != nil {
		return err
	}
	defer running.Close()
	log := running.Log
	go func() {
		for range hangups {
			running.Reload() // which logs its result
		}
	}()
	if err := supervisor.Ready(); err != nil {
		log.Warn("cannot tell the service manager that the relay is ready", "error", err)
	}
	var cause slog.Attr
	select {
	case received := <-stop():
		cause = slog.String("signal", received.String())
	case <-supervisor.StopRequested():
		cause = slog.String("by", "the service manager")
	}
	running.BeginStop()
	_ = supervisor.Stopping() // the exit tells it too
	log.Info("stopping once the queries in flight are answered", cause)
	if err := running.Stop(); err != nil {
		log.Warn("stopped", "error", err)
	}
	return nil
}

// watchSignals delivers the first request to stop. The second ends the process.
func watchSignals() <-chan os.Signal {
	signal.Ignore(syscall.SIGPIPE) // the log's reader may go away, and DNS must not
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	first := make(chan os.Signal, 1)
	go func() {
		first <- <-signals
		<-signals
		os.Exit(exitFailed)
	}()
	return first
}

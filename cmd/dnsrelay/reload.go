package main

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/admin/control"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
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
  dnsrelay reload --admin-token-file token --json
  sudo dnsrelay reload --service`,
		Args: noArguments,
	}
	settings, asJSON := bindRemote(cmd)
	ofService := cmd.Flags().Bool("service", false, "reload the service through its control socket, which needs no admin address or token")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		send := reloadRemote
		if *ofService {
			send = reloadService
		}
		reload, err := send(cmd, settings)
		if err != nil {
			return err
		}
		if err := printResult(cmd.OutOrStdout(), reloadResult(reload), *asJSON); err != nil {
			return err
		}
		if !reload.OK {
			return fmt.Errorf("the relay kept its old settings: %s", reload.Error)
		}
		return nil
	}
	return cmd
}

func reloadRemote(cmd *cobra.Command, settings *config.Loader) (api.Reload, error) {
	relay, err := connect(cmd, settings)
	if err != nil {
		return api.Reload{}, err
	}
	return relay.Reload(cmd.Context())
}

func reloadService(cmd *cobra.Command, settings *config.Loader) (api.Reload, error) {
	env := system.Real()
	reload, err := control.Reload(cmd.Context(), service.Dir(env))
	pid, _ := strconv.Atoi(env.Getenv("MAINPID")) // systemd sets it for ExecReload
	if !errors.Is(err, control.ErrUnreachable) || pid <= 0 {
		return reload, err
	}

	// A drop-in may run an older relay, which has no socket. A signal brings no result,
	// so the most that can be done is to read the settings here as well.
	if err := preferServiceConfig(cmd, env); err != nil {
		return reload, err
	}
	relay, err := os.FindProcess(pid)
	if err == nil {
		err = relay.Signal(syscall.SIGHUP)
	}
	if err == nil {
		_, err = settings.Load()
	}
	return api.Reload{
		Time: time.Now(), OK: true, NeedsRestart: []string{},
		Warnings: []string{"the relay has no control socket and was sent SIGHUP, so only its log has the result"},
	}, err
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

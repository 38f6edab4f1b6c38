package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/admin/control"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/server"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
)

func newServiceSetCommand() *cobra.Command {
	var settings *config.Loader
	var unset []string
	cmd := serviceVerb("set", "Change some settings of the service, and keep the rest", func(cmd *cobra.Command, env system.Env) ([]string, error) {
		edit := config.Edit{Set: settings.Flags(), Unset: unset}
		if len(edit.Set)+len(edit.Unset) == 0 {
			return nil, usagef("name a setting to change, as in --doh dns.quad9.net, or one to remove, as in --unset blocklist")
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM) // rolls the change back
		defer stop()
		cmd.SetContext(ctx)
		return service.Set(ctx, env, service.Change{
			Edit: edit, Bind: tryAddress, Reload: reloadRelay,
			Check: func(cfg *config.Config) error { return checkForService(cmd, cfg) },
		})
	})
	cmd.Long = `Change the named settings in the service's config file, and keep all else in it,
comments too. The result is checked, and the service reloads it, or restarts where
that is needed. If it fails, the previous settings come back.

The values given for a list replace that list; --doh and --upstream share one. A
route, [/DOMAIN/]ADDRESS, replaces only the route of its domains. Files that the
service could not read are copied. Variables are not read.`
	cmd.Example = `  sudo dnsrelay service set --doh dns.quad9.net
  sudo dnsrelay service set --upstream '[/corp.example/]10.0.0.53'
  sudo dnsrelay service set --unset blocklist --unset '[/corp.example/]'`
	settings = config.Bind(cmd)
	cmd.Flags().Lookup("config").Hidden = true // the file is always the service's
	cmd.Flags().StringArrayVar(&unset, "unset", nil, "`NAME` of a setting to remove, or [/DOMAIN/] for a route; repeatable")
	return cmd
}

func tryAddress(addr listen.Address) (holder string, err error) {
	if err = server.Try(addr); server.IsInUse(err) {
		holder = server.HolderOf(addr.AddrPort()).Name
	}
	return holder, err
}

// reloadRelay prefers the control socket, since another relay may hold the admin address.
func reloadRelay(ctx context.Context, cfg *config.Config) (api.Reload, error) {
	if reload, err := control.Reload(ctx, service.Dir(system.Real())); !errors.Is(err, control.ErrUnreachable) {
		return reload, err
	}
	relay, err := newClient(ctx, cfg)
	if err != nil {
		return api.Reload{}, err
	}
	return relay.Reload(ctx)
}

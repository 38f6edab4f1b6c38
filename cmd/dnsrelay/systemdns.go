package main

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/inspect/doctor"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
	"github.com/dnsrelay/dnsrelay/internal/system/sysdns"
	"github.com/dnsrelay/dnsrelay/wire"
)

func newSystemDNSCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "system-dns",
		Short: "Point the system's resolver at the relay, and back",
		Example: `  sudo dnsrelay system-dns enable
  dnsrelay system-dns status
  sudo dnsrelay system-dns restore`,
		Args: knownCommand,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newEnableDNSCommand(), newRestoreDNSCommand(), newDNSStatusCommand())
	return cmd
}

func newEnableDNSCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "enable",
		Short: "Make the running relay the system's resolver",
		Long: `Prove that the server is dnsrelay and answers, write an undo record, change the
system's resolver, and prove that a look-up by the system reaches the relay. If
it does not, the change is undone.`,
		Args: noArguments,
	}
	dryRun := addDryRunFlag(cmd)
	settings := bindRelaySettings(cmd, "listen")
	cmd.Flags().Lookup("listen").Usage = "`ADDRESS` of the relay, at port 53 (default 127.0.0.1:53)"
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		env, enable := system.Real(), sysdns.Preview
		if !*dryRun {
			if err := env.NeedPrivilege(cmd.CommandPath()); err != nil {
				return err
			}
			enable = sysdns.Enable
		}
		cfg, err := loadRelaySettings(cmd, env, settings)
		if err != nil {
			return err
		}
		probe, err := newProbe(cmd, env, cfg)
		if err != nil {
			return err
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM) // undoes an unproven change
		defer stop()
		done, err := enable(ctx, env, probe)
		if err != nil {
			return err
		}
		text := describeEnabled(done, *dryRun)
		text.addWarnings(networkWarnings(ctx, env, cfg))
		for _, warning := range sysdns.ContainerWarnings(env, done.Relay) {
			text.addf("warning: %s", warning)
		}
		return printLines(cmd, text)
	}
	return cmd
}

// bindRelaySettings adds the flags that say which relay is meant.
func bindRelaySettings(cmd *cobra.Command, more ...string) *config.Loader {
	settings := config.Bind(cmd, append(more, "config", "admin", "admin-token-file")...)
	describeRemoteFlags(cmd)
	cmd.Flags().Lookup("config").Usage = "the relay's YAML `FILE` (default: the installed service's)"
	return settings
}

func loadRelaySettings(cmd *cobra.Command, env system.Env, settings *config.Loader) (*config.Config, error) {
	if err := preferServiceConfig(cmd, env); err != nil {
		return nil, err
	}
	return locateRelay(cmd, settings)
}

// preferServiceConfig makes the installed service the relay that is meant, unless another is named.
func preferServiceConfig(cmd *cobra.Command, env system.Env) error {
	_, unreadable := env.ReadFile(service.ConfigPath(env))
	if cmd.Flags().Changed("config") || os.Getenv("DNSRELAY_CONFIG") != "" || unreadable != nil {
		return nil //nolint:nilerr // without the file, the defaults hold
	}
	existing, err := service.ExistingConfig(env)
	if err != nil {
		return err
	}
	return cmd.Flags().Set("config", existing)
}

func addDryRunFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("dry-run", false, "say what would be done, and change nothing")
}

func printLines(cmd *cobra.Command, text *lines) error {
	_, err := io.WriteString(cmd.OutOrStdout(), text.String())
	return err
}

func systemCanAsk(a listen.Address) bool {
	return a.Scheme() == "" && a.AddrPort().Port() == sysdns.Port
}

// newProbe returns the relay at the first address of cfg that a system can use.
func newProbe(cmd *cobra.Command, env system.Env, cfg *config.Config) (sysdns.Probe, error) {
	i := slices.IndexFunc(cfg.Listen, systemCanAsk)
	if i < 0 {
		return sysdns.Probe{}, usagef("a system's resolver asks only port 53, and --listen has no address with it for plain DNS")
	}
	cfg.Listen = cfg.Listen[i : i+1]
	addr := cfg.Listen[0].AddrPort().Addr()
	if addr.IsUnspecified() {
		addr = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	var upstreams []netip.Addr
	for _, upstream := range cfg.Upstreams {
		if at, _ := upstream.AddrPort(); at.Port() == sysdns.Port {
			upstreams = append(upstreams, at.Addr())
		}
	}
	return sysdns.Probe{
		Env: env, Address: addr, Upstreams: upstreams,
		Prove: func(ctx context.Context) error {
			log, err := besideRelay(cmd, cfg)
			if err != nil {
				return err
			}
			defer log.Close()
			return inspect.ProveRelay(ctx, cfg, log)
		},
		Ask: func(_ context.Context, name string) error { return askRelayed(cmd, cfg, name) },
		Logged: func(ctx context.Context, name string) (bool, error) {
			client, err := newClient(ctx, cfg)
			if err != nil {
				return false, err
			}
			found, err := client.Queries(ctx, api.Search{Limit: 1, Words: name})
			return len(found.Queries) > 0, err
		},
	}, nil
}

func askRelayed(cmd *cobra.Command, cfg *config.Config, name string) error {
	question, err := parseQuestion([]string{name})
	if err != nil {
		return err
	}
	log, err := besideRelay(cmd, cfg)
	if err != nil {
		return err
	}
	defer log.Close()
	reply, err := inspect.AskRelay(cmd.Context(), cfg, log, question)
	if err != nil {
		return err
	}
	result, err := describeReply(question, reply)
	if err == nil && result.code != wire.NoError && result.code != wire.NXDomain {
		return fmt.Errorf(`the relay at %s replied %s for a relayed name: "dnsrelay doctor" finds out why`, result.Server, result.Rcode)
	}
	return err
}

func describeEnabled(done sysdns.Enabled, dryRun bool) *lines {
	var text lines
	switch {
	case done.Already:
		text.addf("The system already uses the relay at %s, through %s.", done.Relay, done.Method)
	case dryRun:
		text.addf("The relay at %s answers. Through %s, enable would:", done.Relay, done.Method)
		addSteps(&text, done.Steps)
	default:
		text.addf("The system now uses the relay at %s, through %s:", done.Relay, done.Method)
		addSteps(&text, done.Steps)
		text.addf(`"dnsrelay system-dns restore" undoes this.`)
	}
	return &text
}

// networkWarnings says why the names of the LAN and of VPNs may not resolve, and what to do. The
// running relay knows best; without its API, the settings have to do.
func networkWarnings(ctx context.Context, env system.Env, cfg *config.Config) (warnings, advice []string) {
	const remedy = `Run "dnsrelay service set --follow-network" or, if it is no service, give it --follow-network.`
	network, err := relayNetwork(ctx, cfg)
	known := err == nil || cfg.File != ""
	if err != nil && cfg.FollowNetwork {
		network = inspect.ReadNetwork(cfg)
	}
	switch {
	case network != nil:
		if len(network.Links) == 0 && len(network.Problems) == 0 {
			return []string{"the relay knows no name server of the network, so the names of the LAN do not resolve."}, nil
		}
		return network.Problems, nil
	case known:
		advice = []string{remedy}
		if routes := doctor.RoutesCommand(env, cfg, inspect.ReadNetwork(cfg).Links); routes != "" {
			advice = append(advice, "On a machine that stays on these networks, a route for each link will do:", "  "+routes)
		}
		return []string{"the relay does not follow the network, so the names of the LAN and of VPNs resolve only by routes, and sign-in portals do not open."}, advice
	}
	return nil, []string{"The relay's API does not tell whether it follows the network, as the names of the LAN and of VPNs need. If it does not:", remedy}
}

// relayNetwork returns nil if the running relay does not follow the network.
func relayNetwork(ctx context.Context, cfg *config.Config) (*api.Network, error) {
	client, err := newClient(ctx, cfg)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	status, err := client.Status(ctx)
	return status.Network, err
}

func addSteps(text *lines, steps []string) {
	for _, step := range steps {
		text.addf("  %s", step)
	}
}

func newRestoreDNSCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore",
		Short: "Give the system its previous resolver back",
		Long: `Undo "system-dns enable". This needs no relay, and leaves alone what something
else has changed since. The exit status is 0 also when there is nothing to undo,
and 1 if such a change still ties the system to the relay.`,
		Args: noArguments,
	}
	dryRun := addDryRunFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var text lines
		if *dryRun {
			state, err := sysdns.Status(cmd.Context(), system.Real())
			if err != nil {
				return err
			}
			if state.Enabled {
				text.addf("Through %s, restore would undo this, except where something else has changed it since:", state.Method)
				addSteps(&text, slices.Concat(state.Steps, state.Problems))
			}
		} else {
			done, err := sysdns.Restore(cmd.Context(), system.Real())
			if err != nil {
				return err
			}
			if done.Method != "" {
				text.addf("Undid the change made through %s.", done.Method)
				addSteps(&text, done.Left)
			}
		}
		if text.Len() == 0 {
			text.addf("There is nothing to undo.")
		}
		return printLines(cmd, &text)
	}
	return cmd
}

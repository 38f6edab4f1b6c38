package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func newPortalCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "portal",
		Short: "Show whether the network wants a sign-in, and get past it",
		Long: `Show whether the running relay is online, offline or behind a sign-in portal,
and the portal's page. The relay must have --follow-network and --admin.`,
		Example: `  dnsrelay portal
  dnsrelay portal open
  dnsrelay portal close`,
		Args: knownCommand,
	}
	cmd.AddCommand(newPortalOpenCommand(), newPortalCloseCommand())
	return remoteCommand(cmd, func(relay *admin.Client, _ []string, asJSON bool) error {
		status, err := relay.Status(cmd.Context())
		if err != nil {
			return err
		}
		if !status.Network.Followed() {
			return errors.New(`the relay does not follow the network: start it with --follow-network, or for the service run "dnsrelay service set --follow-network"`)
		}
		return printResult(cmd.OutOrStdout(), portalResult(*status.Network), asJSON)
	})
}

func newPortalOpenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "open [DURATION]",
		Short: "Send every name to the network, in the clear, for a while",
		Long: `Have the running relay send every name to the network's own servers, so that
a sign-in page can load. They go unencrypted: the network sees them, and can
answer as it likes.

That ends after DURATION (5m unless given, from 1s to 1h), or sooner when a
default upstream answers or the machine moves to another network. While one
answers, the relay refuses to open.`,
		Example: `  dnsrelay portal open
  dnsrelay portal open 15m`,
		ValidArgsFunction: cobra.FixedCompletions([]string{"1m", "5m", "15m"}, cobra.ShellCompDirectiveNoFileComp),
	}
	return remoteCommand(cmd, func(relay *admin.Client, args []string, asJSON bool) error {
		if len(args) > 1 {
			return usagef(`expected one DURATION at most, as in "dnsrelay portal open 15m"`)
		}
		d, err := admin.ParseOpening(append(args, admin.DefaultOpening.String())[0])
		if err != nil {
			return usageError{err}
		}
		network, err := relay.OpenPortal(cmd.Context(), d)
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), portalResult(network), asJSON)
	})
}

func newPortalCloseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "close",
		Short:   "Stop sending every name to the network",
		Example: "  dnsrelay portal close",
		Args:    noArguments,
	}
	return remoteCommand(cmd, func(relay *admin.Client, _ []string, asJSON bool) error {
		network, err := relay.ClosePortal(cmd.Context())
		if err != nil {
			return err
		}
		return printResult(cmd.OutOrStdout(), portalResult(network), asJSON)
	})
}

type portalResult api.Network

func (r portalResult) String() string {
	var text lines
	text.addf("The state is %s.", describeState(api.Network(r)))
	if r.SignInPage != "" {
		text.addf("Its page: %s", r.SignInPage)
	}
	switch {
	case r.OpenUntil != nil:
		text.addf("The portal is open: every name now goes to the network's servers, in the clear, until %s.", timeOfDay(*r.OpenUntil))
		text.addf(`That ends sooner when an upstream answers, the machine moves, or you run "dnsrelay portal close".`)
	case r.State == api.Online:
		text.addf("The portal is closed: names go to the upstreams.")
	default:
		text.addf(`The portal is closed. If a sign-in page does not load, "dnsrelay portal open" sends every name to the network for %s, in the clear.`,
			roughly(admin.DefaultOpening))
	}
	return text.String()
}

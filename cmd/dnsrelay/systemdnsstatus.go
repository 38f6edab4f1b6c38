package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/sysdns"
)

func newDNSStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Say whether the system is set to use the relay",
		Long: `Compare the system's resolver settings with what "system-dns enable" made them,
and warn if the network's own names cannot work. The exit status is 0 if the
settings hold, and 1 if it was not run, they were taken back, or a VPN claims
all names.`,
		Args: noArguments,
	}
	asJSON := addJSONFlag(cmd)
	settings := bindRelaySettings(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		env := system.Real()
		state, err := sysdns.Status(cmd.Context(), env)
		if err != nil {
			return err
		}
		result := describeDNSState(state)
		if result.OK {
			result.askRelay(cmd, env, settings)
		}
		return errors.Join(printResult(cmd.OutOrStdout(), result, *asJSON), result.err())
	}
	return cmd
}

type dnsStatus struct {
	OK       bool     `json:"ok"` // the system uses the relay, and no other resolver
	Enabled  bool     `json:"enabled"`
	Method   string   `json:"method"`
	Relay    string   `json:"relay"`
	Problems []string `json:"problems"` // where the change has been taken back
	Rivals   []string `json:"rivals"`   // the links that claim all names
	Warnings []string `json:"warnings"`
	Advice   []string `json:"advice"` // lines for people, on the rivals and the warnings
}

func describeDNSState(state sysdns.State) dnsStatus {
	r := dnsStatus{
		Enabled: state.Enabled, Method: state.Method,
		Problems: append([]string{}, state.Problems...), Rivals: []string{}, Warnings: []string{}, Advice: []string{},
	}
	if state.Enabled {
		r.Relay = state.Relay.String()
	}
	for _, rival := range state.Routing.Rivals() {
		r.Rivals, r.Advice = append(r.Rivals, rival.Link), append(r.Advice, rival.Problem(), rival.Remedy())
	}
	if r.OK = r.err() == nil; r.OK && state.FrozenSearch {
		r.Warnings = append(r.Warnings, `the search domains do not follow the network: run "dnsrelay system-dns enable" again.`)
	}
	return r
}

// askRelay adds what only the relay or its settings can tell.
func (r *dnsStatus) askRelay(cmd *cobra.Command, env system.Env, settings *config.Loader) {
	cfg, err := loadRelaySettings(cmd, env, settings)
	if err != nil {
		r.Warnings = append(r.Warnings, fmt.Sprintf("cannot tell whether the network's names work: %v", err))
		return
	}
	r.Warnings = append(r.Warnings, askDegraded(cmd.Context(), cfg, settings)...)
	warnings, advice := networkWarnings(cmd.Context(), env, cfg)
	r.Warnings, r.Advice = append(r.Warnings, warnings...), append(r.Advice, advice...)
}

func (r dnsStatus) err() error {
	switch {
	case !r.Enabled:
		return errors.New(`"dnsrelay system-dns enable" makes the relay the system's resolver`)
	case len(r.Problems) > 0:
		return errors.New(`run "dnsrelay system-dns enable" again, or "restore" to give the resolver up`)
	case len(r.Rivals) > 0:
		return errors.New("another link claims all names")
	}
	return nil
}

func (r dnsStatus) String() string {
	var text lines
	switch {
	case !r.Enabled:
		text.addf("Not enabled.")
	case len(r.Problems) > 0:
		text.addf("Enabled through %s, but taken back:", r.Method)
		addSteps(&text, r.Problems)
	case len(r.Rivals) > 0:
		text.addf("Enabled through %s, but the relay is not the only resolver.", r.Method)
	default:
		text.addf("Enabled: the system is set to use the relay at %s, through %s.", r.Relay, r.Method)
	}
	text.addWarnings(r.Warnings, r.Advice)
	return text.String()
}

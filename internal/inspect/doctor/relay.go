package doctor

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/wire"
)

const pollInterval = 200 * time.Millisecond

func (e *exam) checkRelay(ctx context.Context) []Finding {
	at := e.relayAt()
	if !at.IsValid() {
		return e.absentRelay()
	}
	if e.relay().mark.refused() {
		return []Finding{failf(e.allowCommand(at.Addr().WithZone("").String()),
			"The server at %s refuses this machine: if it is the relay, add this address to allow-from.", at)}
	}
	if addr := e.relay().addr; addr.Scheme() != "" {
		return append([]Finding{okf("The relay at %s answers a local name.", inspect.Target(addr)), e.checkRelayed(ctx)}, e.checkRunningSettings()...)
	}
	local := askAt(ctx, "tcp", at, wire.Question{Name: wire.Name("\x09localhost\x00"), Type: wire.TypeA}, localWait)
	findings := []Finding{okf("The relay at %s answers a local name, over UDP and TCP.", at)}
	if local.err != nil {
		findings[0] = failf(e.restartCommand(), "The relay at %s answers over UDP, but not over TCP, which long answers need: %v.", at, local.err)
	}
	return slices.Concat(findings, []Finding{e.checkRelayed(ctx)}, e.checkRunningSettings())
}

func (e *exam) absentRelay() []Finding {
	switch {
	case !slices.ContainsFunc(e.listeners(), func(l listener) bool { return l.mark != nil }):
		return nil // there was no port to ask
	case slices.ContainsFunc(e.listeners(), func(l listener) bool { return l.unverified() != nil }):
		return nil // it may be the relay, as the finding on that port says
	case e.Service.Running:
		return []Finding{failf(cmp.Or(e.Service.Logs, e.restartCommand()), "The service runs, but no relay answers: its log says why.")}
	case e.Service.Installed:
		return []Finding{failf(e.startCommand(), "No relay answers: the service is %s.", cmp.Or(e.Service.Detail, "stopped"))}
	}
	return []Finding{failf(e.startCommand(), "No relay answers at %s.", inspect.Target(e.listeners()[0].addr))}
}

func (e *exam) checkRelayed(ctx context.Context) Finding {
	for _, zone := range e.publicZones() {
		switch a := e.askListener(ctx, e.relay().addr, unique(zone), e.timeout()+grace); {
		case a.has(wire.ErrorBlocked):
		case a.answered():
			return okf("The relay answers a relayed name, in %s.", a.roundTrip())
		default:
			return failf(e.queryCommand(zone),
				"The relay cannot answer a relayed name: %s. The findings on upstreams and loops tell more.", a.problem())
		}
	}
	return warnf(e.withSettings("explain", publicZones[0].String()), "No relayed name could be tried: the relay blocks every test name.")
}

func (e *exam) queryCommand(name wire.Name) string {
	words := []string{"query", name.String(), "--listen", inspect.Target(e.relay().addr)}
	if e.relay().addr.Scheme() != "" && e.Config.TLSCert != "" {
		words = append(words, "--tls-cert", e.Config.TLSCert)
	}
	return e.command(words...)
}

// findAPI returns nil unless the API belongs to the relay under examination.
func (e *exam) findAPI(ctx context.Context) *relayAPI {
	if e.Config.Admin == (api.Address{}) {
		return nil
	}
	var token string
	if e.Config.AdminTokenFile != "" {
		token, _ = admin.ReadToken(e.Config.AdminTokenFile) // the check of the settings reports it
	}
	ctx, cancel := context.WithTimeout(ctx, localWait)
	defer cancel()
	client := admin.NewClient(e.Config.Admin, token)
	status, err := client.Status(ctx)
	if err != nil || !slices.ContainsFunc(status.Listen, func(text string) bool {
		addr, err := listen.ParseAddress(text)
		return err == nil && listen.IsSelf([]listen.Address{addr})(e.relayAt())
	}) {
		return nil
	}
	return &relayAPI{client, status}
}

// saw reports whether the relay has replied to a question for name, or does so
// before a deadline: it records a query only with its reply.
func (r *relayAPI) saw(ctx context.Context, name wire.Name, deadline time.Time) (bool, error) {
	for {
		recent, err := r.Queries(ctx, api.Search{Limit: 1, Words: string(name.Label())})
		if err != nil || len(recent.Queries) > 0 || !time.Now().Before(deadline) {
			return len(recent.Queries) > 0, err
		}
		sleep(ctx, pollInterval)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

package doctor

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A trip is what became of a question to an upstream.
type trip uint8

const (
	wentOn        trip = iota
	cameBack           // to this relay
	reachedARelay      // this one or another
	lost               // and there is no telling where
)

func (e *exam) checkLoops(ctx context.Context) []Finding {
	members := slices.DeleteFunc(e.members(), func(m member) bool { return m.zone == nil })
	if len(members) == 0 || !e.relayAt().IsValid() {
		return nil // without a relay, no question can come back
	}
	var findings []Finding
	for i, result := range each(members, func(m member) trip { return e.follow(ctx, m) }) {
		switch m := members[i]; {
		case result == cameBack && m.group >= firstRouteGroup:
			findings = append(findings, failf(e.withSettings("explain", m.zone.String()),
				"%s forwards back to the relay, so queries loop. Make it answer %s by itself (in dnsmasq: local=/%[2]s/), or remove the route.", m, m.zone))
		case result == cameBack:
			findings = append(findings, failf(e.publicUpstreamCommand(),
				"%s forwards back to the relay, so queries loop. Give the relay another upstream in its place, or stop it from forwarding here.", m))
		case result == lost:
			findings = append(findings, warnf(e.withSettings("doctor"),
				"%s may forward back to the relay. Telling takes a relay whose timeout is at most %s, and whose API answers if it is on.", m, longestWait))
		case result == reachedARelay:
			findings = append(findings, warnf(e.changeCommand("admin", api.DefaultAddress().String()),
				"%s is a dnsrelay or forwards to one. If it is this one, queries loop; with the relay's API on, doctor can tell.", m))
		}
	}
	switch {
	case len(findings) > 0:
		return findings
	case e.api() == nil:
		return []Finding{okf("No upstream shows a sign of forwarding back to the relay.")}
	}
	return []Finding{okf("No upstream forwards back to the relay.")}
}

func (e *exam) publicUpstreamCommand() string {
	if e.Service.Installed && len(e.Config.Fallback) > 0 {
		return e.setCommand("--doh", "cloudflare-dns.com", "--unset", "fallback")
	}
	other := *e
	other.Flags = slices.DeleteFunc(slices.Clone(e.Flags), func(f config.Flag) bool {
		return f.Name == "fallback" || (f.Name == "upstream" || f.Name == "doh") && !strings.HasPrefix(f.Value, "[/")
	})
	return other.changeCommand("doh", "cloudflare-dns.com")
}

// follow asks m a unique name, and finds out whether that arrives at the relay.
func (e *exam) follow(ctx context.Context, m member) trip {
	q := unique(m.zone)
	if len(q.Name) == len(m.zone) {
		return wentOn // no name fits under the zone
	}
	running := e.api()
	if running == nil {
		return e.followBlind(ctx, m, q)
	}
	deadline := time.Now().Add(e.timeout() + grace)
	answered := e.askMember(ctx, m, q).answered()
	if answered {
		deadline = time.Now()
	}
	switch seen, err := running.saw(ctx, q.Name, deadline); {
	case seen:
		return cameBack
	case err != nil, !answered && e.Config.Timeout > longestWait:
		return lost
	}
	return wentOn
}

// followBlind detects a loop by its timing, where there is no API to ask. A looped
// question reaches the relay, joins its own upstream query there, and times out.
// The same question, put to the relay a little later, joins that query too, and so
// fails sooner than a fresh one. With a dead upstream, both take equally long.
func (e *exam) followBlind(ctx context.Context, m member, q wire.Question) trip {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	headStart := e.timeout() / 4
	direct := make(chan *answer, 1)
	go func() { direct <- e.askMember(ctx, m, q) }()
	select {
	case a := <-direct:
		// Another member of the group may have answered for the loop.
		if a.answered() && m.group < firstRouteGroup && e.askMember(ctx, m, inspect.MarkQuestion()).marked() {
			return reachedARelay
		}
		return wentOn
	case <-time.After(headStart):
	}

	// The relay merges only questions with the same flags, which a forwarder may have set.
	questions := []wire.Question{unique(m.zone)}
	for flags := range 4 {
		questions = append(questions, wire.Question{Name: q.Name, Type: q.Type, DO: flags&1 != 0, CD: flags&2 != 0})
	}
	answers := each(questions, func(q wire.Question) *answer { return e.askListener(ctx, e.relay().addr, q, e.timeout()+grace) })
	fresh := answers[0]
	if !fresh.answered() && slices.ContainsFunc(answers[1:], func(a *answer) bool {
		return a.err == nil && a.Rcode() == wire.ServFail && fresh.took-a.took > headStart/2
	}) {
		return cameBack
	}
	if fresh.err != nil {
		return lost
	}
	return wentOn
}

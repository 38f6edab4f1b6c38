package relay

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/clients/devices"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// A publisher is the one goroutine that changes how queries are answered.
// Whatever has news, such as a reload, a list or the network, sends it an edit of the inputs.
// It derives the resolver's options from the result, and swaps them in. It does the
// same when a schedule or a timed rule begins or ends.
type publisher struct {
	resolver *resolver.Resolver
	devices  *devices.Tracker
	inForce  atomic.Pointer[policy.Inputs]
	edits    chan edit
	stopped  chan struct{}
}

type edit struct {
	apply     func(*policy.Inputs)
	published chan struct{}
}

// clockCheck is the longest wait between looks at the wall clock while a change is due, since
// timers stop during a suspend and know nothing of a clock that is set.
const clockCheck = 10 * time.Second

func startPublisher(in policy.Inputs, log *slog.Logger) *publisher {
	p := &publisher{resolver: resolver.New(policy.Options(in)), edits: make(chan edit), stopped: make(chan struct{})}
	p.inForce.Store(new(in))
	p.devices = p.newTracker(log)
	go p.run(in)
	if in.TracksDevices() { // the first query is to find them in force
		p.publish(func(*policy.Inputs) {})
		p.devices.Sync()
	}
	return p
}

func (p *publisher) run(in policy.Inputs) {
	due := in.NextChange()
	update := func() {
		in.Now = time.Now().Round(0)
		in.Upstreams.UseTables(in.Tables())
		p.trackDevices(&in)
		p.resolver.Update(policy.Options(in))
		p.inForce.Store(new(in))
		due = in.NextChange()
	}
	for {
		var look <-chan time.Time
		if !due.IsZero() {
			look = time.After(min(time.Until(due.Round(0)), clockCheck))
		}
		select {
		case e := <-p.edits:
			e.apply(&in)
			update()
			close(e.published)
		case now := <-look:
			if now = now.Round(0); !now.Before(due) || now.Before(in.Now) {
				update()
			}
		case <-p.stopped:
			return
		}
	}
}

// inputs returns those in force.
func (p *publisher) inputs() policy.Inputs { return *p.inForce.Load() }

// publish returns once new queries see the edit, or the publisher has stopped.
func (p *publisher) publish(apply func(*policy.Inputs)) {
	e := edit{apply, make(chan struct{})}
	select {
	case p.edits <- e:
		<-e.published
	case <-p.stopped:
	}
}

func (p *publisher) publishTries(tries lists.Tries) {
	p.publish(func(in *policy.Inputs) { in.Tries = tries })
}

func (p *publisher) publishMove() {
	p.publish(func(in *policy.Inputs) {
		in.Upstreams.Reset()
		in.Network = in.Upstreams.Network()
	})
}

// stopWarming ends the refreshes that no client asks for.
func (p *publisher) stopWarming() {
	p.publish(func(in *policy.Inputs) {
		in.Config = new(*in.Config)
		in.Config.KeepWarm = 0
	})
}

// stop ends the goroutine. A move may still be published afterwards, since a reload
// that is cut short keeps the watch on the network open.
func (p *publisher) stop() { close(p.stopped) }

package relay

import (
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// A publisher is the one goroutine that changes how queries are answered.
// Whatever has news, such as a reload, a list or the network, sends it an edit of the inputs.
// It derives the resolver's options from the result, and swaps them in.
type publisher struct {
	resolver *resolver.Resolver
	edits    chan edit
	stopped  chan struct{}
}

type edit struct {
	apply     func(*policy.Inputs)
	published chan struct{}
}

func startPublisher(in policy.Inputs) *publisher {
	p := &publisher{resolver: resolver.New(policy.Options(in)), edits: make(chan edit), stopped: make(chan struct{})}
	go func() {
		for {
			select {
			case e := <-p.edits:
				e.apply(&in)
				in.Upstreams.UseTables(in.Tables())
				p.resolver.Update(policy.Options(in))
				close(e.published)
			case <-p.stopped:
				return
			}
		}
	}()
	return p
}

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

// stop ends the goroutine. A move may still be published afterwards, since a reload
// that is cut short keeps the watch on the network open.
func (p *publisher) stop() { close(p.stopped) }

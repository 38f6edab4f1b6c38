package network

import (
	"context"
	"errors"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/netx/ede"
	"github.com/dnsrelay/dnsrelay/internal/netx/loop"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// The Transports of this file own no connection, so closing them does nothing.

// secondOpinionTimeout is how long a link may hold up an NXDOMAIN that is already known.
const secondOpinionTimeout = 1500 * time.Millisecond

var errNoServer = errors.New(`the network has no name server; connect to one, or run "dnsrelay doctor"`)

type transportFunc func(ctx context.Context, q *wire.Query, query []byte) ([]byte, error)

func (f transportFunc) Close() error { return nil }

func (f transportFunc) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	var q wire.Query
	if !q.Parse(query) {
		return nil, wire.ErrMalformed
	}
	return f(ctx, &q, query)
}

// askAny is what the word "network" stands for.
func (n *Network) askAny(ctx context.Context, q *wire.Query, query []byte) ([]byte, error) {
	switch link := n.AnyLink(q.Question().Name); {
	case link == nil:
		return nil, errNoServer
	case link.sent(ctx):
		return nil, loop.ErrSentBack
	default:
		return link.servers.Exchange(ctx, query)
	}
}

// Private returns the Transport for private names, or nil if there is no one to
// ask. A name for which there is no link goes to otherwise, which may be nil.
func (n *Network) Private(otherwise transport.Transport) transport.Transport {
	if len(n.Links) == 0 {
		return otherwise
	}
	return transportFunc(func(ctx context.Context, q *wire.Query, query []byte) ([]byte, error) {
		switch link, allServers := n.PrivateLink(q.Question().Name); {
		case link == nil && otherwise != nil:
			return otherwise.Exchange(ctx, query)
		case link == nil || link.sent(ctx):
			return noSuchName(ctx, q), nil
		case allServers:
			return link.servers.Exchange(ctx, query)
		default:
			return link.localServers.Exchange(ctx, query)
		}
	})
}

// noSuchName is provisional, since another client may get a real answer.
func noSuchName(ctx context.Context, q *wire.Query) []byte {
	if trace := transport.ContextTrace(ctx); trace != nil {
		trace.Upstream, trace.Provisional = "built-in", true
	}
	var b wire.Builder
	b.Reset(wire.NXDomain, false)
	return q.AppendReply(nil, wire.Reply{Answer: b.Answer(nil), Limit: wire.MaxSize})
}

// Search returns next, except that a name under a public search domain goes to
// its link if next says that it does not exist. So an office's internal names
// resolve, and no network can take over a name that the world knows.
func (n *Network) Search(next transport.Transport) transport.Transport {
	if len(n.SearchDomains()) == 0 {
		return next
	}
	return search{n, next}
}

type search struct {
	network *Network
	next    transport.Transport
}

func (s search) Close() error { return nil }

func (s search) Exchange(ctx context.Context, query []byte) ([]byte, error) {
	reply, err := s.next.Exchange(ctx, query)
	var q wire.Query
	if err != nil || !isUnknownName(reply) || !q.Parse(query) {
		return reply, err
	}
	link := s.network.SearchLink(q.Question().Name)
	if link == nil {
		return reply, nil
	}
	outer := transport.ContextTrace(ctx)
	if outer == nil {
		outer = new(transport.Trace)
	}
	second, server, code := secondOpinion(ctx, link, query)
	switch code {
	case wire.NoError:
		outer.Upstream, outer.AllowPrivate, outer.Validated = server, true, false
		return second, nil
	case wire.NXDomain:
	default:
		outer.Provisional = true // the link may know better next time
	}
	return reply, nil
}

// isUnknownName reports whether reply says that the very name asked does not
// exist, rather than the target of its alias, and not because it is blocked.
func isUnknownName(reply []byte) bool {
	const rcodeByte, rcodeBits = 3, 0xf
	if wire.Rcode(reply[rcodeByte]&rcodeBits) != wire.NXDomain {
		return false // which spares nearly all replies the parse
	}
	var r wire.Response
	if r.Parse(reply) != nil || ede.IsRejection(r.ExtendedErrors()) {
		return false
	}
	return len(r.Records()) == 0 || r.Records()[0].Section != wire.AnswerSection
}

// secondOpinion gives SERVFAIL if the link was not asked, or gave no usable reply.
func secondOpinion(ctx context.Context, link *Link, query []byte) (reply []byte, server string, code wire.Rcode) {
	if link.sent(ctx) {
		return nil, "", wire.ServFail
	}
	ctx, cancel := context.WithTimeout(ctx, secondOpinionTimeout)
	defer cancel()
	var trace transport.Trace
	reply, err := link.servers.Exchange(transport.WithTrace(ctx, &trace), query)
	var r wire.Response
	if err != nil || r.Parse(reply) != nil || r.IsReferral() {
		return nil, "", wire.ServFail
	}
	return reply, trace.Upstream, r.Rcode()
}

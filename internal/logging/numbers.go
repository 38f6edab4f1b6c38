package logging

import (
	"slices"
	"sync"
	"time"
)

// A query that gets no reply is forgotten after this time, or this many others.
const (
	maxUnansweredTime = 30 * time.Second
	maxUnanswered     = 4096
)

// A packet is what ties a message in a trace to the others of its query.
type packet struct {
	peer     string
	upstream bool // the peer is one, rather than a client
	id       uint16
	question asked
}

// An asked is a question. It is empty for a message that has none. Its name is in lower case.
type asked struct {
	name  string
	qtype uint16
}

type unanswered struct {
	packet
	number uint64
	at     time.Time
}

// queryNumbers gives the packets of one query one number. It goes by the packets alone,
// so that no query has to carry anything for a trace that is off.
type queryNumbers struct {
	mu         sync.Mutex
	last       uint64
	unanswered []unanswered // oldest first
}

// ofQuery gives a client's query a new number. One to an upstream takes that of the first
// client that waits for its question, or of an earlier copy, and else is the relay's own.
func (n *queryNumbers) ofQuery(p packet) uint64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	now := time.Now()
	for len(n.unanswered) >= maxUnanswered || len(n.unanswered) > 0 && now.Sub(n.unanswered[0].at) > maxUnansweredTime {
		n.unanswered = n.unanswered[1:]
	}
	var number uint64
	if p.upstream {
		number = n.take(p) // a copy takes the place of the one before
		if i := slices.IndexFunc(n.unanswered, func(u unanswered) bool { return !u.upstream && u.question == p.question }); i >= 0 {
			number = n.unanswered[i].number
		}
	}
	if number == 0 {
		n.last++
		number = n.last
	}
	n.unanswered = append(n.unanswered, unanswered{p, number, now})
	return number
}

// ofReply returns 0 for a reply to no query that is known.
func (n *queryNumbers) ofReply(p packet) uint64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.take(p)
}

// take forgets the query to which p belongs, and returns its number or 0. An error
// may come without the question.
func (n *queryNumbers) take(p packet) uint64 {
	for i, u := range n.unanswered {
		if u.id == p.id && u.peer == p.peer && u.upstream == p.upstream && (u.question == p.question || p.question == asked{}) {
			n.unanswered = slices.Delete(n.unanswered, i, i+1)
			return u.number
		}
	}
	return 0
}

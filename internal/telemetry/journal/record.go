package journal

import (
	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/resolver"
)

// MaxName is the most bytes in a name.
const MaxName = 255

// A Record is an event whose name is the journal's own copy.
type Record struct {
	resolver.Event
	name [MaxName]byte
}

func (r *Record) set(e *resolver.Event) {
	r.Event = *e
	r.Question.Name = r.name[:copy(r.name[:], e.Question.Name)]
}

// Query returns the record as the API and the query log show it.
func (r *Record) Query() api.Query {
	q := api.Query{
		Time:     r.Time,
		Outcome:  r.Outcome.String(),
		Rcode:    r.Rcode.String(),
		Source:   r.Source,
		Reason:   r.Reason,
		Duration: logging.Milliseconds(r.Duration),
	}
	if r.Client.IsValid() {
		q.Client = r.Client.String()
	}
	if len(r.Question.Name) > 0 {
		q.Name, q.Type = r.Question.Name.String(), dns.Type(r.Question.Type).String()
	}
	return q
}

package resolver

import (
	"context"
	"sync/atomic"
	"time"
)

// deadlineSteps is how finely a time-out is kept: a flight may get one step less.
const deadlineSteps = 256

// deadlines gives the flights that start at about the same time one context.
// A context and its timer for each would be a tenth of the cost of a miss.
type deadlines struct {
	timeout time.Duration
	latest  atomic.Pointer[deadline]
}

type deadline struct {
	ctx    context.Context
	cancel context.CancelFunc // never called: nobody knows which flight is the last
	made   time.Time
}

// next returns a context that ends within the time-out from now.
func (ds *deadlines) next() context.Context {
	d := ds.latest.Load()
	if d == nil || time.Since(d.made) > ds.timeout/deadlineSteps {
		d = &deadline{made: time.Now()}
		d.ctx, d.cancel = context.WithDeadline(context.Background(), d.made.Add(ds.timeout))
		ds.latest.Store(d)
	}
	return d.ctx
}

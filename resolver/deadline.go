package resolver

import (
	"context"
	"sync/atomic"
	"time"
)

// Flights that start within 1/deadlineSteps of the time-out share a deadline, so
// a flight may get that much less time.
const deadlineSteps = 256

// deadlines gives the flights that start at about the same time one context.
// A context and its timer for each would be a tenth of the cost of a miss.
type deadlines struct {
	timeout time.Duration
	latest  atomic.Pointer[deadline]
}

type deadline struct {
	ctx    context.Context
	cancel context.CancelFunc // never called, as other flights may still use ctx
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

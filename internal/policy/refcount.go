package policy

import (
	"io"
	"sync/atomic"
)

// A refCount closes what generations share when the last of them has released it.
type refCount struct {
	shared io.Closer
	users  atomic.Int32
}

func (r *refCount) retain() { r.users.Add(1) }

func (r *refCount) release() {
	if r.users.Add(-1) == 0 {
		r.shared.Close()
	}
}

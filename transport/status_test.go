package transport

import (
	"testing"
	"testing/synctest"
)

func TestStatusFollowsTheUpstream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSim(t, GroupOptions{}, answersAfter(20*msec))
		u := s.members[0].transport.(*Upstream)
		if got := u.Status(); got != (Status{}) {
			t.Errorf("before any query: %+v", got)
		}
		s.ask("a.test.")
		if got := u.Status(); got != (Status{State: Up, RoundTrip: 20 * msec, Queries: 1}) {
			t.Errorf("after an answer: %+v", got)
		}
		s.servers[0].set(repliesAfter(msec, simError))
		s.run(1, 2)
		if got := u.Status(); got.State != Down || got.Failures != 2 || got.Err == nil {
			t.Errorf("after two errors: %+v", got)
		}
	})
}

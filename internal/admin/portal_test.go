package admin

import (
	"errors"
	"testing"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
)

func (r *rig) OpenPortal(d time.Duration) (api.Network, error) {
	return r.changePortal(new(time.Time{}.Add(d)))
}

func (r *rig) ClosePortal() (api.Network, error) { return r.changePortal(nil) }

func (r *rig) changePortal(until *time.Time) (api.Network, error) {
	if r.unready.Load() {
		return api.Network{}, errors.New("it does not follow the network")
	}
	r.changes.Add(1)
	return api.Network{State: api.Portal, OpenUntil: until}, nil
}

func TestThePortalOpensAndCloses(t *testing.T) {
	r := start(t, "")
	r.want(t, 200, "T00:05:00Z", "POST /api/v1/portal/open")
	client := NewClient(r.Addr(), "")
	if got, err := client.OpenPortal(t.Context(), time.Minute); err != nil || got.OpenUntil.Sub(time.Time{}) != time.Minute {
		t.Errorf("OpenPortal = %+v, %v", got, err)
	}
	if got, err := client.ClosePortal(t.Context()); err != nil || got.State != api.Portal || got.OpenUntil != nil {
		t.Errorf("ClosePortal = %+v, %v", got, err)
	}
}

func TestThePortalStaysShutOnABadRequest(t *testing.T) {
	r := start(t, "")
	for params, cause := range map[string]string{
		"duration=": "not a duration", "duration=5": "no unit", "duration=0s": "from 1s", "duration=61m": "to 1h", "for=1m": "unknown parameter",
	} {
		r.want(t, 400, cause, "POST /api/v1/portal/open?"+params)
	}
	if r.changes.Load() != 0 {
		t.Error("a bad request made a change")
	}
}

func TestARefusalOfThePortalReachesTheClient(t *testing.T) {
	r := start(t, "")
	r.unready.Store(true)
	r.want(t, 409, "does not follow", "POST /api/v1/portal/close")
	_, err := NewClient(r.Addr(), "").OpenPortal(t.Context(), time.Minute)
	wantError(t, err, "says: it does not follow the network")
}

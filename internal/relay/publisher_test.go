package relay

import (
	"log/slog"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/clients/schedule"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/internal/rules"
	"github.com/dnsrelay/dnsrelay/resolver"
	"github.com/dnsrelay/dnsrelay/wire"
)

func TestEditAfterStopIsDropped(t *testing.T) {
	p := &publisher{edits: make(chan edit), stopped: make(chan struct{})}
	p.stop()
	p.publish(func(*policy.Inputs) { t.Error("the edit was applied") })
}

func TestBedtimesRulesAndPausesKeepTheirTimesWithoutAnEdit(t *testing.T) {
	in := startHousehold(t).publisher.inputs()
	synctest.Test(t, func(t *testing.T) {
		day := time.Date(2001, time.January, 10, 0, 0, 0, 0, time.Local)
		at := func(hour int) time.Time { return day.Add(time.Duration(hour) * time.Hour) }
		time.Sleep(time.Until(at(12)))

		q := wire.Question{Name: wire.Name("\x05games\x07example\x00"), Type: wire.TypeA}
		in.Now, in.Base = time.Now(), resolver.Options{}
		in.Rules = rules.State{
			Rules:    []rules.Rule{{Name: q.Name, Until: at(14)}},
			Pauses:   map[string]time.Time{"client:kids": at(13)},
			Bedtimes: map[string]schedule.Window{"client:kids": {From: 21 * 60, To: 7 * 60}},
		}
		p := &publisher{resolver: resolver.New(policy.Options(in)), edits: make(chan edit), stopped: make(chan struct{})}
		p.devices = p.newTracker(slog.New(slog.DiscardHandler))
		p.devices.Close() // a real socket would keep this clock from moving
		go p.run(in)
		defer p.stop()

		blocked := false
		for _, hour := range []int{13, 14, 21, 24 + 7, 24 + 21} {
			for _, when := range []time.Time{at(hour).Add(-time.Second), at(hour)} {
				time.Sleep(time.Until(when))
				synctest.Wait()
				blocked = blocked != when.Equal(at(hour))
				if got := p.resolver.Explain(q, netip.MustParseAddr("127.0.0.10")).Outcome; (got == resolver.Blocked) != blocked {
					t.Errorf("at %s it is %s", when, got)
				}
			}
		}
	})
}

package devices

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

const macA, macB = "02:00:5e:10:00:0a", "02:00:5e:10:00:0b"

var ip = netip.MustParseAddr

// A rig is a tracker on a made-up link, which has the private addresses.
type rig struct {
	*Tracker
	t        *testing.T
	identify func(netip.Addr) <-chan struct{}
	changes  chan neighbourUpdate

	devices                     atomic.Pointer[[]Device]
	published, solicited, asked atomic.Int32
}

func (r *rig) onLink(addr netip.Addr) bool     { return addr.IsPrivate() }
func (r *rig) solicit(netip.Addr)              { r.solicited.Add(1) }
func (r *rig) updates() <-chan neighbourUpdate { return r.changes }

func withRig(t *testing.T, s Settings, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, changes: make(chan neighbourUpdate)}
		r.devices.Store(new([]Device))
		r.Tracker = NewTracker(Options{
			Log:     slog.New(slog.DiscardHandler),
			Publish: func(all []Device) { r.devices.Store(&all); r.published.Add(1) },
			Exchange: func(_ context.Context, q *dns.Msg) (*dns.Msg, error) {
				if r.asked.Add(1); q.Question[0].Name == "9.2.0.192.in-addr.arpa." {
					return dnstest.NewReply(q, "@ 60 PTR nas.lan."), nil
				}
				return nil, nil
			},
		})
		r.open = func(context.Context, *sync.WaitGroup) (neighbours, error) { return r, nil }
		defer r.Close()
		r.identify = r.Configure(&s)
		r.Sync()
		test(r)
	})
}

func (r *rig) hear(addr, mac string) {
	r.changes <- neighbourUpdate{entries: []neighbour{{ip(addr), mac}}}
	synctest.Wait()
}

func (r *rig) want(devices string) {
	r.t.Helper()
	synctest.Wait()
	var all []string
	for _, d := range *r.devices.Load() {
		all = append(all, strings.TrimSpace(fmt.Sprint(d.MAC, " ", d.Addrs, " ", d.Name)))
	}
	if got := strings.Join(all, "; "); got != devices {
		r.t.Errorf("got  %s\nwant %s", got, devices)
	}
}

func TestAFirstQueryWaitsOnlyForAMACThatMayCome(t *testing.T) {
	withRig(t, Settings{Wait: true}, func(r *rig) {
		r.hear("10.0.0.2", macA)
		r.want("")
		start, done := time.Now(), r.identify(ip("fd00::2"))
		synctest.Wait()
		r.hear("fd00::2", macA)
		<-done
		r.want(macA + " [10.0.0.2 fd00::2]")

		<-r.identify(ip("10.0.0.3"))
		if waited := time.Since(start); waited != discoveryTimeout || r.identify(ip("192.0.2.1")) != nil || r.solicited.Load() != 2 {
			t.Errorf("waited %v after %d solicitations", waited, r.solicited.Load())
		}
	})
	withRig(t, Settings{}, func(r *rig) {
		if r.identify(ip("10.0.0.3")) != nil {
			t.Error("a query waits although no rule depends on its device")
		}
		time.Sleep(discoveryTimeout)
		if r.want("[10.0.0.3]"); r.solicited.Load() != 0 {
			t.Error("a datagram was sent for nothing")
		}
	})
}

func TestAnAddressFollowsItsMACAndIsForgottenInTime(t *testing.T) {
	withRig(t, Settings{Named: []string{macA}}, func(r *rig) {
		r.hear("10.0.0.2", macA)
		r.hear("fd00::2", macA)
		r.hear("fd00::2", "")
		r.want(macA + " [10.0.0.2 fd00::2]")
		r.hear("10.0.0.2", macB)
		r.want(macB + " [10.0.0.2]; " + macA + " [fd00::2]")
		time.Sleep(macLifetime + 2*sweepInterval)
		r.want(macB + " [10.0.0.2]")
	})
}

func TestAFloodCostsLittleAndEvictsNobody(t *testing.T) {
	withRig(t, Settings{Wait: true, Named: []string{macB}}, func(r *rig) {
		r.hear("10.0.0.2", macA)
		<-r.identify(ip("10.0.0.2"))
		forged := ip("fd00::1:0")
		for i := range 10_000 { // in ten seconds
			forged = forged.Next()
			if r.identify(forged); i%4 == 0 {
				r.hear(forged.String(), fmt.Sprintf("02:00:00:00:%02x:%02x", i>>8, i&0xff))
			}
			time.Sleep(time.Millisecond)
		}
		done := r.identify(ip("fd00::2"))
		r.hear("fd00::2", macA)
		r.hear("10.0.0.3", macB)
		<-done
		time.Sleep(time.Second)
		all := *r.devices.Load()
		if len(all) > maxBare+maxMACs+1 || r.published.Load() > 150 {
			t.Errorf("%d devices in %d publications", len(all), r.published.Load())
		}
		if all[0].MAC != macA || !slices.Contains(all[0].Addrs, ip("fd00::2")) || all[1].MAC != macB {
			t.Errorf("got %v", all[:2])
		}
		stranger := ip("192.0.2.1")
		if n := testing.AllocsPerRun(100, func() { stranger = stranger.Next(); r.identify(stranger); r.identify(forged) }); n != 0 {
			t.Errorf("%v allocations for a query", n)
		}
	})
}

func TestLeasesNameAndJoinUntilTheyEnd(t *testing.T) {
	const inAnHour = "946688400" // on synctest's clock
	path := filepath.Join(t.TempDir(), "leases")
	text := inAnHour + " " + macA + " 10.0.0.2 \x1b\u202e\xff" + strings.Repeat("x", 100) + " *\n" +
		inAnHour + " 7 fd00::2 other 00:03:00:01:" + macA + "\n0 8 fd00::3 laptop 00:04:01\n0 " + macB + " 10.0.0.4 adult *\n"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	withRig(t, Settings{Leases: []string{path}}, func(r *rig) {
		r.want(macA + " [10.0.0.2 fd00::2] " + strings.Repeat("x", maxNameLength) + "; " + macB + " [10.0.0.4] adult")
		time.Sleep(time.Hour + leasePoll)
		r.want(macB + " [10.0.0.4] adult")
		r.hear("10.0.0.4", macA) // taking an address does not take its name
		r.want(macA + " [10.0.0.4]")
		r.hear("fd00::3", macA)
		r.want(macA + " [10.0.0.4 fd00::3] laptop")
	})
}

func TestPTRNamesAreAskedForSeldom(t *testing.T) {
	withRig(t, Settings{}, func(r *rig) {
		r.identify(ip("192.0.2.8"))
		r.identify(ip("192.0.2.9"))
		time.Sleep(ptrRetry - time.Second)
		if r.want("[192.0.2.8]; [192.0.2.9] nas.lan"); r.asked.Load() != 2 {
			t.Errorf("%d queries", r.asked.Load())
		}
	})
}

package relay

import (
	"context"
	"log/slog"
	"net/netip"

	"github.com/miekg/dns"

	"github.com/dnsrelay/dnsrelay/internal/clients/devices"
	"github.com/dnsrelay/dnsrelay/internal/policy"
	"github.com/dnsrelay/dnsrelay/wire"
)

func (p *publisher) newTracker(log *slog.Logger) *devices.Tracker {
	return devices.NewTracker(devices.Options{
		Publish:  func(all []devices.Device) { p.publish(func(in *policy.Inputs) { in.Devices = all }) },
		Exchange: p.askLocally,
		Log:      log,
	})
}

// trackDevices keeps the tracker in step with in, and off while nothing needs it.
func (p *publisher) trackDevices(in *policy.Inputs) {
	if in.TracksDevices() {
		in.Base.Identify = p.devices.Configure(in.DeviceSettings())
	} else {
		in.Base.Identify, in.Devices = p.devices.Configure(nil), nil
	}
}

// askLocally is a [devices.Exchange]. It goes past the resolver, which would follow an alias anywhere.
func (p *publisher) askLocally(ctx context.Context, query *dns.Msg) (*dns.Msg, error) {
	name, err := wire.ParseName(query.Question[0].Name)
	if err != nil {
		return nil, err
	}
	q := wire.Question{Name: name, Type: wire.Type(query.Question[0].Qtype)}
	upstream := p.inputs().LocalUpstream(p.resolver.Explain(q, netip.Addr{}))
	if upstream == nil {
		return nil, nil
	}
	packed, err := upstream.Exchange(ctx, q.AppendQuery(nil))
	if err != nil {
		return nil, err
	}
	reply := new(dns.Msg)
	return reply, reply.Unpack(packed)
}

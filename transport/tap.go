package transport

// A packetTap shows an upstream's messages to [Options.OnPacket], as they are
// on the wire.
type packetTap struct {
	upstream string
	onPacket func(upstream string, sent bool, msg []byte)
}

func newPacketTap(addr Address, opts Options) packetTap {
	return packetTap{upstream: addr.String(), onPacket: opts.OnPacket}
}

func (t packetTap) see(sent bool, msg []byte) {
	if t.onPacket != nil {
		t.onPacket(t.upstream, sent, msg)
	}
}

package sysdns

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

const (
	// Port is the only one that every system's resolver can ask.
	Port = 53

	lookUpAttempts = 4 // a resolver may take a moment to use new settings
	lookUpTimeout  = 5 * time.Second
	arrivalGrace   = 500 * time.Millisecond
)

// A Probe is a [Relay] that is tested with random names, which no cache can hold. It
// checks where such a name arrives rather than its answer, since the previous resolver
// would give the same answer.
type Probe struct {
	Env     system.Env
	Address netip.Addr
	// Upstreams are the addresses of the servers that the relay forwards to.
	Upstreams []netip.Addr
	// Prove fails unless the server at Address is a dnsrelay.
	Prove func(ctx context.Context) error
	// Ask fails unless the relay, asked directly, says that name does or does not exist.
	Ask func(ctx context.Context, name string) error
	// Logged reports whether the relay's API shows a query for name.
	Logged func(ctx context.Context, name string) (bool, error)
}

// Addr implements [Relay].
func (p Probe) Addr() netip.Addr { return p.Address }

// Identify implements [Relay].
func (p Probe) Identify(ctx context.Context) error { return p.Prove(ctx) }

// ForwardsTo implements [Relay].
func (p Probe) ForwardsTo(server netip.Addr) bool { return slices.Contains(p.Upstreams, server) }

// Answers implements [Relay].
func (p Probe) Answers(ctx context.Context) error { return p.Ask(ctx, uniqueName()) }

// Observable implements [Relay].
func (p Probe) Observable(ctx context.Context) error {
	if s, err := p.openSniffers(); err == nil {
		s.close()
		return nil
	}
	if _, err := p.Logged(ctx, uniqueName()); err != nil {
		return fmt.Errorf("on this system only the relay's API can show that look-ups arrive, so run the relay with --admin: %w", err)
	}
	return nil
}

// Reached implements [Relay].
func (p Probe) Reached(ctx context.Context) error {
	arrived := func(name string) (bool, error) {
		time.Sleep(arrivalGrace)
		return p.Logged(ctx, name)
	}
	if s, err := p.openSniffers(); err == nil {
		defer s.close()
		arrived = func(name string) (bool, error) { return s.saw(name), nil }
	}
	for range lookUpAttempts {
		name := uniqueName()
		p.lookUp(ctx, name)
		if ok, err := arrived(name); ok || err != nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
	}
	return fmt.Errorf("look-ups by the system do not reach the relay at %s", p.Address)
}

// uniqueName returns a random name under example.com. One under .invalid or .test would
// not do, as resolvers answer those themselves.
func uniqueName() string { return "dnsrelay-" + strings.ToLower(rand.Text()) + ".example.com" }

// lookUp resolves name as other programs do. The name need not exist.
func (p Probe) lookUp(ctx context.Context, name string) {
	ctx, cancel := context.WithTimeout(ctx, lookUpTimeout)
	defer cancel()
	if p.Env.OS != "windows" && p.Env.Has("getent") { // Go's own resolver knows no NSS modules
		_, _ = p.Env.Run(ctx, "getent", "hosts", name+".")
	} else {
		_, _ = net.DefaultResolver.LookupHost(ctx, name+".")
	}
}

// sniffers are raw sockets, to which Linux copies the packets that arrive at the relay's
// address. They show that a query arrived even if the relay has no API.
type sniffers []net.PacketConn

func (p Probe) openSniffers() (s sniffers, err error) {
	if p.Env.OS != "linux" {
		return nil, errors.ErrUnsupported
	}
	for _, network := range []string{"ip:udp", "ip:tcp"} {
		conn, err := net.ListenPacket(network, p.Address.String())
		if err != nil {
			s.close()
			return nil, err
		}
		s = append(s, conn)
	}
	return s, nil
}

func (s sniffers) close() {
	for _, conn := range s {
		conn.Close()
	}
}

// saw reports whether a packet to port 53 held the first label of name.
func (s sniffers) saw(name string) bool {
	label, _, _ := strings.Cut(name, ".")
	packet := make([]byte, 1500)
	for _, conn := range s {
		_ = conn.SetReadDeadline(time.Now().Add(arrivalGrace))
		for {
			n, _, err := conn.ReadFrom(packet)
			if err != nil {
				break
			}
			// UDP and TCP have the destination port in the same place.
			if n > 4 && binary.BigEndian.Uint16(packet[2:]) == Port && bytes.Contains(bytes.ToLower(packet[:n]), []byte(label)) {
				return true
			}
		}
	}
	return false
}

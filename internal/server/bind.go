package server

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"syscall"

	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

const (
	// The socket buffers are sized for a burst of a few thousand queries and their
	// replies.
	receiveBuffer = 4 << 20
	sendBuffer    = 1 << 20
	// freePortTries bounds the search for a port that is free for every socket.
	freePortTries = 32
)

// sockets are all that a server has bound.
type sockets struct {
	addrs []listen.Address
	tcp   []tcpSocket
	udp   []*net.UDPConn
	quic  []*quicSocket
}

type tcpSocket struct {
	net.Listener
	protocol listen.Protocol
}

// bindAll binds every endpoint or none. Endpoints of one protocol that have port 0 must
// all get the same port. The system picks it for the first socket only, and it may be
// taken for a later one, so bindAll then starts over.
func bindAll(endpoints []listen.Address) (*sockets, error) {
	for try := 1; ; try++ {
		s := new(sockets)
		failed, err := s.bindEach(endpoints)
		if err == nil {
			return s, nil
		}
		s.close()
		if failed.AddrPort().Port() != 0 || try == freePortTries || !errors.Is(err, errInUse) && !errors.Is(err, errDenied) {
			return nil, explainBind(failed, err)
		}
	}
}

func (s *sockets) bindEach(endpoints []listen.Address) (failed listen.Address, err error) {
	freePorts := map[listen.Protocol]uint16{}
	for _, e := range endpoints {
		addr := e.AddrPort()
		if addr.Port() == 0 {
			addr = netip.AddrPortFrom(addr.Addr(), freePorts[e.Protocol()])
		}
		port, err := s.bind(e, addr)
		switch {
		case err != nil && e.Optional() && isAbsent(err):
		case err != nil:
			return e, err
		case addr.Port() == 0:
			freePorts[e.Protocol()] = port
		}
	}
	return listen.Address{}, nil
}

func (s *sockets) bind(e listen.Address, addr netip.AddrPort) (port uint16, err error) {
	p, family := e.Protocol(), "6"
	if addr.Addr().Is4() {
		family = "4"
	}
	if e.UsesTCP() {
		tcp, err := net.ListenTCP("tcp"+family, net.TCPAddrFromAddrPort(addr))
		if err != nil {
			return 0, err
		}
		s.tcp = append(s.tcp, tcpSocket{tcp, p})
		addr = netip.AddrPortFrom(addr.Addr(), tcp.Addr().(*net.TCPAddr).AddrPort().Port())
	}
	if e.UsesUDP() {
		first, err := net.ListenUDP("udp"+family, net.UDPAddrFromAddrPort(addr))
		if err != nil {
			return 0, err
		}
		addr = netip.AddrPortFrom(addr.Addr(), first.LocalAddr().(*net.UDPAddr).AddrPort().Port())
		if p == listen.Plain {
			for _, udp := range reusePort(first, "udp"+family, addr, runtime.GOMAXPROCS(0)) {
				growBuffers(udp)
				s.udp = append(s.udp, udp)
			}
		} else { // one socket, since a QUIC connection may change its address
			s.quic = append(s.quic, &quicSocket{protocol: p, udp: first})
		}
	}
	s.addrs = append(s.addrs, listen.NewAddress(p, addr))
	return addr.Port(), nil
}

func (s *sockets) close() {
	for _, l := range s.tcp {
		l.Close()
	}
	for _, udp := range s.udp {
		udp.Close()
	}
	for _, q := range s.quic {
		q.close()
	}
}

// isAbsent reports whether a bind failed because this host lacks the address or its IP
// family.
func isAbsent(err error) bool {
	return errors.Is(err, errNoAddress) || errors.Is(err, errNoFamily) || errors.Is(err, errNoProtocol)
}

// explainBind adds the likely cause and the remedy to the system's error.
func explainBind(a listen.Address, err error) error {
	addr := a.AddrPort()
	var advice string
	switch {
	case errors.Is(err, errInUse):
		advice = HolderOf(addr).Advice
	case errors.Is(err, errDenied):
		advice = deniedAdvice(runtime.GOOS, a.Protocol(), addr.Port())
	case isAbsent(err):
		advice = fmt.Sprintf("this machine does not have that address; give --listen one that it has, or %s:%d for all", a.Protocol().Prefix(), addr.Port())
	default:
		return fmt.Errorf("cannot listen on %s: %w", a, err)
	}
	var errno syscall.Errno
	errors.As(err, &errno)
	return fmt.Errorf("cannot listen on %s: %w: %s", a, errno, advice)
}

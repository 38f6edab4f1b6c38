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

// Try binds addr and frees it at once. Its error is the one that [Listen] would give.
func Try(addr listen.Address) error {
	s, err := bindAll(listen.Endpoints([]listen.Address{addr}))
	if err == nil {
		s.close()
	}
	return err
}

// A Holder is the program that has bound a port, as far as it can be identified.
type Holder struct {
	Name string // empty if it cannot be seen
	PID  int
	// Advice says how to free the port, and Command shows who has it.
	Advice, Command string
}

// HolderOf looks for the holder of an address that is known to be taken. It binds nothing.
func HolderOf(addr netip.AddrPort) Holder {
	h := findHolder(addr)
	h.Advice, h.Command = inUseAdvice(runtime.GOOS, addr.Port(), h), holderCommand(runtime.GOOS, addr.Port())
	return h
}

// IsDenied reports whether an error of [Try] is due to missing privilege.
func IsDenied(err error) bool { return errors.Is(err, errDenied) }

// IsInUse reports whether an error of [Try] says that the port is taken.
func IsInUse(err error) bool { return errors.Is(err, errInUse) }

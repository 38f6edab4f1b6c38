package doctor

import (
	"context"
	"crypto/tls"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/server"
	"github.com/dnsrelay/dnsrelay/transport"
	"github.com/dnsrelay/dnsrelay/wire"
)

// A listener is an address of the settings, and what answers there.
type listener struct {
	addr    listen.Address
	at      netip.AddrPort
	mark    *answer // to an inspect.MarkQuestion; nil for port 0
	isRelay bool
}

func (e *exam) findListeners(ctx context.Context) []listener {
	return each(e.Config.Listen, func(addr listen.Address) listener {
		l := listener{addr: addr, at: addr.Reachable()}
		if l.at.Port() != 0 {
			l.mark = e.askListener(ctx, addr, inspect.MarkQuestion(), localWait)
			l.isRelay = l.mark.marked() || (l.mark.refused() || l.mark.has(wire.ErrorBlocked)) && inspect.MayBeRelay(addr)
		}
		return l
	})
}

// askListener asks in the listener's protocol.
func (e *exam) askListener(ctx context.Context, addr listen.Address, q wire.Question, wait time.Duration) *answer {
	to, err := inspect.OpenListener(e.Config, addr, transport.Options{})
	if err != nil {
		return &answer{err: err}
	}
	defer to.Close()
	return ask(ctx, to, q, wait)
}

// relay returns the first listener at which the relay answers, a plain one if
// there is any, or the zero one.
func (e *exam) relay() (found listener) {
	for _, l := range e.listeners() {
		if l.isRelay && l.addr.Scheme() == "" {
			return l
		}
		if l.isRelay && !found.isRelay {
			found = l
		}
	}
	return found
}

func (e *exam) relayAt() netip.AddrPort { return e.relay().at }

// unverified returns why the certificate that is served at l was refused, or nil.
func (l listener) unverified() error {
	if l.mark != nil {
		if refused, ok := errors.AsType[*tls.CertificateVerificationError](l.mark.err); ok {
			return refused.Err
		}
	}
	return nil
}

func (e *exam) checkPorts(context.Context) []Finding { return each(e.listeners(), e.checkPort) }

func (e *exam) checkPort(l listener) Finding {
	switch {
	case l.mark == nil:
		return warnf(e.command("doctor", "--listen", "IP:PORT"), "%s stands for any free port: give the one in the relay's log.", l.addr)
	case l.isRelay:
		return okf("The relay holds %s.", l.addr)
	case l.unverified() != nil:
		return warnf(e.asRoot(e.withSettings("check")), "The server at %s has a certificate that this user cannot verify: %v.", l.addr, l.unverified())
	}
	holder := server.HolderOf(l.addr.AddrPort())
	if l.mark.err != nil && holder.Name == "" {
		switch err := server.Try(l.addr); {
		case err == nil && e.relayAt().IsValid():
			return failf(e.restartCommand(), "The relay runs, but not on %s: a new address needs a restart.", l.addr)
		case err == nil:
			return okf("%s is free.", l.addr)
		case server.IsDenied(err) && e.Service.Installed:
			return okf("Nothing answers at %s.", l.addr)
		case server.IsDenied(err):
			return warnf(e.asRoot(e.withSettings("serve")), "This user %v.", err)
		case !server.IsInUse(err):
			return failf(e.addressesCommand(), "The relay %v.", err)
		}
	}
	if strings.HasPrefix(holder.Name, "dnsrelay") {
		return failf(e.restartCommand(), "A relay (pid %d) holds %s, and does not answer: stop it, and start it again.", holder.PID, l.addr)
	}
	return failf(holder.Command, "%s is taken, and no relay answers there: %s.", l.addr, holder.Advice)
}

func (e *exam) restartCommand() string {
	if e.Service.Installed {
		return e.asRoot(e.command("service", "stop")) + "; " + e.startCommand()
	}
	return e.startCommand()
}

func (e *exam) addressesCommand() string {
	switch e.Env.OS {
	case "linux":
		return "ip -brief address"
	case "windows":
		return "ipconfig"
	}
	return "ifconfig"
}

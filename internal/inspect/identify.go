package inspect

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/server"
	"github.com/dnsrelay/dnsrelay/wire"
)

// forwarders are programs that pass on the mark of a dnsrelay behind them, by the names
// of their processes.
var forwarders = []string{"dnsmasq", "pihole-FTL", "systemd-resolve"}

// MarkQuestion is one that a relay answers by itself, and in a way of its own: see [Marked].
func MarkQuestion() wire.Question {
	name := wire.Name("\x07invalid\x00")
	for range 2 {
		label := "doctor-" + strings.ToLower(rand.Text()[:12])
		name = slices.Concat(wire.Name{byte(len(label))}, wire.Name(label), name)
	}
	return wire.Question{Name: name, Type: wire.TypeA}
}

// Marked reports whether a dnsrelay made this response to a [MarkQuestion]. It
// puts its SOA at the name's parent, where other servers name a real zone.
func Marked(response *wire.Response) bool {
	return slices.ContainsFunc(response.Records(), func(r wire.Record) bool {
		owner, ok := response.AppendOwner(nil, r)
		return ok && r.Type == wire.TypeSOA && strings.EqualFold(owner.String(), response.Question().Name.Parent().String())
	})
}

// MayBeRelay guesses whether a refusal or a block came from the relay, since any
// server's looks the same.
func MayBeRelay(addr listen.Address) bool {
	name := server.HolderOf(addr.AddrPort()).Name
	return name == "" || strings.HasPrefix(name, "dnsrelay")
}

// ProveRelay fails unless the server that [AskRelay] asks is a dnsrelay.
func ProveRelay(ctx context.Context, cfg *config.Config, log *logging.Logger) error {
	reply, err := AskRelay(ctx, cfg, log, MarkQuestion())
	if err != nil {
		return err
	}
	addr := EasiestListener(cfg.Listen)
	holder := server.HolderOf(addr.AddrPort()).Name
	var response wire.Response
	if response.Parse(reply.Message) == nil && !slices.Contains(forwarders, holder) {
		blocked := slices.ContainsFunc(response.ExtendedErrors(), func(e wire.ExtendedError) bool { return e.Code == wire.ErrorBlocked })
		// The caller's next question shows a refusal for what it is.
		if Marked(&response) || (blocked || response.Rcode() == wire.Refused) && MayBeRelay(addr) {
			return nil
		}
	}
	if holder != "" {
		holder = " but " + holder
	}
	return fmt.Errorf("the server at %s is not dnsrelay%s: stop it and start the relay, or run the relay at another address, such as 127.0.0.2:53, and name that with --listen",
		Target(addr), holder)
}

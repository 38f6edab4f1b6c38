// Package doctor finds out why DNS does not work, and says how to mend it.
// It asks questions and reads files, and changes nothing.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/admin"
	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/internal/system"
	"github.com/dnsrelay/dnsrelay/internal/system/service"
	"github.com/dnsrelay/dnsrelay/transport"
)

const (
	// budget bounds a whole examination, and longestWait one question in it.
	budget      = 9 * time.Second
	longestWait = 6 * time.Second
	// localWait is for what a program on this machine answers by itself.
	localWait = 2 * time.Second
	// grace is how much longer than the relay to wait, since its SERVFAIL says why it timed out.
	grace = time.Second
)

// A Level says how bad a finding is.
type Level string

// The levels.
const (
	OK      Level = "ok"
	Warning Level = "warning"
	Failure Level = "failure"
)

// A Finding is one result of a check. Scripts depend on its JSON names.
type Finding struct {
	Check   string `json:"check"` // config, port, relay, lists, system, network, upstream or loop
	Level   Level  `json:"level"`
	Message string `json:"message"`
	// Fix is the command that mends it or, where no command can, shows what to mend.
	Fix string `json:"fix"`
}

func okf(format string, args ...any) Finding {
	return Finding{Level: OK, Message: fmt.Sprintf(format, args...)}
}

func warnf(fix, format string, args ...any) Finding {
	return Finding{Level: Warning, Message: fmt.Sprintf(format, args...), Fix: fix}
}

func failf(fix, format string, args ...any) Finding {
	return Finding{Level: Failure, Message: fmt.Sprintf(format, args...), Fix: fix}
}

// Options say what to examine.
type Options struct {
	// Config holds the settings or, with ConfigErr, what [config.Loader.Salvage] made of them.
	Config    *config.Config
	ConfigErr error
	// Flags gave the settings, and are repeated in the fixes.
	Flags []config.Flag
	// Service is the installed service, if the settings are its own.
	Service service.State
	// ServiceErr says why the service manager did not tell that service's state.
	ServiceErr error
	// ServiceStatus is what that service tells on its control socket, if it could be asked.
	ServiceStatus *api.Status
	Env           system.Env
	// Lookup resolves a name as the programs of this system do.
	Lookup func(ctx context.Context, host string) ([]string, error)
	// ReadNetwork tells what the machine's networks offer, as [inspect.ReadNetwork] does.
	ReadNetwork func(*config.Config) *api.Network
	Log         *logging.Logger
}

// An exam is one run of the checks, and what they share.
type exam struct {
	Options
	// listeners tells what answers at each address of the settings.
	listeners func() []listener
	// api is the running relay's, or nil.
	api func() *relayAPI
	// system tells how the system resolves names.
	system func() systemReport
	// direct says how upstreams are reached without a proxy.
	direct func() transport.Options
}

type relayAPI struct {
	*admin.Client
	status api.Status
}

// Run makes all checks at once, within ten seconds.
func Run(ctx context.Context, opts Options) []Finding {
	ctx, cancel := context.WithTimeout(ctx, budget)
	defer cancel()
	e := &exam{Options: opts}
	e.listeners = sync.OnceValue(func() []listener { return e.findListeners(ctx) })
	e.api = sync.OnceValue(func() *relayAPI { return e.findAPI(ctx) })
	e.system = sync.OnceValue(func() systemReport { return e.examineSystem(ctx) })
	e.direct = sync.OnceValue(func() transport.Options { return inspect.DirectOptions(ctx, e.Config, e.Log) })

	type check struct {
		name string
		run  func(context.Context) []Finding
	}
	checks := []check{
		{"config", e.checkConfig}, {"port", e.checkPorts}, {"relay", e.checkRelay}, {"lists", e.checkLists},
		{"system", e.checkSystem}, {"network", e.checkNetwork}, {"upstream", e.checkUpstreams}, {"loop", e.checkLoops},
	}
	return slices.Concat(each(checks, func(c check) []Finding {
		done := make(chan []Finding, 1)
		go func() { done <- c.run(ctx) }()
		var findings []Finding
		select {
		case findings = <-done:
		case <-time.After(budget + grace/2): // a read of a file cannot be cancelled
			findings = []Finding{warnf(e.withSettings("check"), "This check did not finish within %s.", budget)}
		}
		for i := range findings {
			findings[i].Check = c.name
		}
		return findings
	})...)
}

// each calls f for all items at once, and returns the results in their order.
func each[T, R any](items []T, f func(T) R) []R {
	results := make([]R, len(items))
	var wg sync.WaitGroup
	for i, item := range items {
		wg.Go(func() { results[i] = f(item) })
	}
	wg.Wait()
	return results
}

// timeout is how long the relay waits for an upstream, as far as the budget allows.
func (e *exam) timeout() time.Duration {
	return min(cmp.Or(e.Config.Timeout, longestWait), longestWait)
}

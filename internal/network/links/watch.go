package links

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"reflect"
	"time"
)

const (
	// A change comes as a burst of events. It is read once they pause for
	// quietTime, and after maxDelay at the latest.
	quietTime = 100 * time.Millisecond
	maxDelay  = 500 * time.Millisecond

	readTimeout = 3 * time.Second
	// pollInterval applies only where the system refuses to send events.
	pollInterval = time.Second
	// A reading that failed is repeated after firstRetry, and then ever later.
	firstRetry = 500 * time.Millisecond
	maxRetry   = time.Minute
)

// Options say where to look.
type Options struct {
	// ResolvConf names a file in the form of resolv.conf to read in place of the
	// system's settings.
	ResolvConf string
	// IsSelf reports whether the relay listens at an address. It may be nil.
	IsSelf func(netip.AddrPort) bool
}

// A source knows the name servers and domains of the machine's links.
type source interface {
	read(ctx context.Context, ifaces interfaces) report
	// paths are the files and directories whose changes call for another read.
	paths() []string
}

// A report is what a source found.
type report struct {
	offers   []offer
	problems []string
	retry    bool // it may soon differ, with no event to say so
}

// A machine is all that is asked of the system, so that tests can make one up.
type machine struct {
	interfaces func() (interfaces, error)
	source     source
	filter     filter
}

// newMachine returns this machine. Its source calls notify when it has news that
// no file shows, and holds its connections until ctx ends.
func newMachine(ctx context.Context, opts Options, notify func()) machine {
	m := machine{interfaces: readInterfaces, filter: filter{isSelf: opts.IsSelf}}
	if opts.ResolvConf != "" {
		m.source = namedFile(opts.ResolvConf)
	} else {
		m.filter.noStubs = true
		m.source = systemSource(ctx, m.filter, notify)
	}
	return m
}

// Read asks the system once, for 3 s at most. It sends nothing on the network.
func Read(opts Options) Snapshot {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	snapshot, _ := newMachine(ctx, opts, func() {}).read(ctx)
	return snapshot
}

func (m machine) read(ctx context.Context) (s Snapshot, retry bool) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	ifaces, err := m.interfaces()
	r := m.source.read(ctx, ifaces)
	s = assemble(r.offers, ifaces, m.filter)
	s.Problems = append(r.problems, s.Problems...)
	if err != nil {
		s.Problems = append(s.Problems, fmt.Sprintf("Cannot list the network interfaces (%v): let the relay do so, as with AF_NETLINK in a unit's RestrictAddressFamilies.", err))
	}
	return s, r.retry || err != nil
}

// Watch calls changed with a snapshot as soon as it is watching, and then with
// each one that differs from the last. It returns when ctx ends.
func Watch(ctx context.Context, opts Options, changed func(Snapshot)) {
	events := make(chan struct{}, 1)
	notify := func() {
		select {
		case events <- struct{}{}:
		default:
		}
	}
	m := newMachine(ctx, opts, notify)
	files := newFileWatcher(notify)
	defer files.close()
	kernelErr := watchInterfaces(ctx, notify)
	m.follow(ctx, events, func() error { return cmp.Or(files.watch(m.source.paths()), kernelErr) }, changed)
}

// follow reads the machine after each burst of events. It calls subscribe before
// each reading, so that no change falls between the two, and polls while that fails.
func (m machine) follow(ctx context.Context, events <-chan struct{}, subscribe func() error, changed func(Snapshot)) {
	var last *Snapshot
	for backoff := firstRetry; ctx.Err() == nil; {
		err := subscribe()
		s, retry := m.read(ctx)
		if ctx.Err() != nil {
			return
		}
		if last == nil || !reflect.DeepEqual(s, *last) {
			last = &s
			changed(s.clone())
		}

		var again <-chan time.Time
		switch {
		case err != nil:
			again = time.After(pollInterval)
		case retry:
			again, backoff = time.After(backoff), min(2*backoff, maxRetry)
		default:
			backoff = firstRetry
		}
		select {
		case <-ctx.Done():
		case <-again:
		case <-events:
			awaitQuiet(ctx, events)
		}
	}
}

func awaitQuiet(ctx context.Context, events <-chan struct{}) {
	for deadline := time.After(maxDelay); ; {
		select {
		case <-events:
		case <-time.After(quietTime):
			return
		case <-deadline:
			return
		case <-ctx.Done():
			return
		}
	}
}

// relayEvents calls notify each time that receive has news, until ctx ends. An error
// counts as news, as it means that events were lost, and a lasting one makes this a poll.
func relayEvents(ctx context.Context, notify func(), receive func() (news bool, err error)) {
	for ctx.Err() == nil {
		news, err := receive()
		if news || err != nil {
			notify()
		}
		if err != nil {
			select {
			case <-ctx.Done():
			case <-time.After(pollInterval):
			}
		}
	}
}

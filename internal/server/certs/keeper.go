package certs

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// filePatience is how long a handshake waits for a look at the files.
const filePatience = 250 * time.Millisecond

// A Keeper serves the latest usable pair that its files have held. It is safe
// for concurrent use, and does nothing between handshakes.
type Keeper struct {
	files  Files
	log    *slog.Logger
	served atomic.Pointer[tls.Certificate]

	looking  sync.Mutex // guards the rest
	seen     contents
	parsed   *tls.Certificate // what seen holds, or else parseErr says why not
	parseErr error
	problem  string // the last one logged
}

// Open loads a pair. One that clients would refuse, such as an expired one, is no
// error, as the clock may be wrong: [Keeper.Warning] tells of it.
func Open(files Files, log *slog.Logger) (*Keeper, error) {
	k := &Keeper{files: files, log: log}
	cert, err := k.latest()
	if err != nil {
		return nil, err
	}
	k.served.Store(cert)
	k.problem = k.Warning()
	return k, nil
}

// Files returns the paths that k follows.
func (k *Keeper) Files() Files { return k.files }

// Warning says why clients would refuse the certificate in use, or nothing.
func (k *Keeper) Warning() string {
	if flaw := flaw(k.served.Load().Leaf, time.Now()); flaw != "" {
		return fmt.Sprintf("the certificate from %s %s, so clients will refuse it", k.files.Cert, flaw)
	}
	return ""
}

// Announce logs which certificate is in use.
func (k *Keeper) Announce() {
	leaf := k.served.Load().Leaf
	k.log.Info("loaded the certificate", "file", k.files.Cert,
		"names", strings.Join(Names(leaf), ","), "expires", leaf.NotAfter.UTC().Format(time.RFC3339))
}

// Certificate is for [tls.Config.GetCertificate]. It never fails.
func (k *Keeper) Certificate(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	k.Refresh()
	return k.served.Load(), nil
}

// Refresh looks at the files, unless another call is doing so. A file system
// that hangs delays one call briefly, and holds one goroutine.
func (k *Keeper) Refresh() {
	if k.looking.TryLock() {
		done := make(chan struct{})
		go func() {
			defer close(done)
			defer k.looking.Unlock()
			k.look()
		}()
		select {
		case <-done:
		case <-time.After(filePatience):
		}
	}
}

// look puts a renewal in force, and logs each problem once for as long as it lasts.
func (k *Keeper) look() {
	var problem string
	if err := k.renew(); err != nil {
		problem = "cannot use the new certificate, so the old one stays: " + err.Error()
	}
	if warning := k.Warning(); warning != "" {
		problem = strings.TrimPrefix(problem+"; "+warning, "; ")
	}
	if problem != "" && problem != k.problem {
		k.log.Warn(problem)
	}
	k.problem = problem
}

func (k *Keeper) renew() error {
	next, err := k.latest()
	old, now := k.served.Load(), time.Now()
	if err != nil || next == old {
		return err
	}
	if problem := flaw(next.Leaf, now); problem != "" && flaw(old.Leaf, now) == "" {
		return fmt.Errorf("the one in %s %s", k.files.Cert, problem)
	}
	k.served.Store(next)
	k.Announce()
	return nil
}

// latest returns the pair that the files hold now. It compares their contents, which
// costs little beside a handshake: sizes and times can stay the same through a renewal.
func (k *Keeper) latest() (*tls.Certificate, error) {
	found, err := k.files.read()
	if err != nil {
		return nil, err
	}
	if first := k.parsed == nil && k.parseErr == nil; first || !found.equal(k.seen) {
		k.seen = found
		k.parsed, k.parseErr = k.files.parse(found)
	}
	return k.parsed, k.parseErr
}

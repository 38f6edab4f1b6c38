package certs

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

// refreshWait is how long a handshake waits for the files to be read again.
const refreshWait = 250 * time.Millisecond

// A Keeper serves the latest usable certificate and key from its files. It reads them
// again at each handshake, so a renewal needs no reload and no file watcher. It is safe
// for concurrent use.
type Keeper struct {
	files  Files
	log    *slog.Logger
	served atomic.Pointer[tls.Certificate]

	refreshing sync.Mutex // guards the rest
	seen       contents
	parsed     *tls.Certificate // the result of parsing seen; nil if parseErr is set
	parseErr   error
	problem    string // the last one logged
}

// openKeeper loads a certificate and its key. A certificate that clients would refuse, such as
// an expired one, is not an error, since our clock may be wrong: [Keeper.Warning] reports
// it.
func openKeeper(files Files, log *slog.Logger) (*Keeper, error) {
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

// Warning says why clients would refuse the certificate in use, or returns "".
func (k *Keeper) Warning() string {
	if why := whyRefused(k.served.Load().Leaf, time.Now()); why != "" {
		return fmt.Sprintf("the certificate from %s %s, so clients will refuse it", k.files.Cert, why)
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

// HostNames returns those of the certificate in use.
func (k *Keeper) HostNames() []string { return k.served.Load().Leaf.DNSNames }

// Refresh reads the files again, unless another call is doing so. It reads on a goroutine,
// so that a file system that hangs delays only one call, by refreshWait.
func (k *Keeper) Refresh() {
	if k.refreshing.TryLock() {
		done := make(chan struct{})
		go func() {
			defer close(done)
			defer k.refreshing.Unlock()
			k.checkFiles()
		}()
		select {
		case <-done:
		case <-time.After(refreshWait):
		}
	}
}

// checkFiles switches to a renewed certificate, and logs a problem when it first appears.
func (k *Keeper) checkFiles() {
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
	if problem := whyRefused(next.Leaf, now); problem != "" && whyRefused(old.Leaf, now) == "" {
		return fmt.Errorf("the one in %s %s", k.files.Cert, problem)
	}
	k.served.Store(next)
	k.Announce()
	return nil
}

// latest returns the pair that the files hold now, and parses them only if they have
// changed. It compares their contents, because a renewal may leave size and modification
// time the same, and reading costs little beside a handshake.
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

// FromSettings opens the certificate that cfg names, if any. It keeps inUse, which may
// be nil, while the paths stay the same: a broken renewal then fails no reload.
func FromSettings(cfg *config.Config, log *slog.Logger, inUse *Keeper) (keeper *Keeper, warnings []string, err error) {
	if err := cfg.CheckCertificate(); err != nil || cfg.TLSCert == "" {
		return nil, nil, err
	}
	files := Files{Cert: cfg.TLSCert, Key: cfg.TLSKey}
	if keeper, err = openKeeper(files, log); err != nil {
		if inUse == nil || inUse.Files() != files {
			return nil, nil, err
		}
		warnings = append(warnings, "the old certificate stays, and a restart would fail: "+err.Error())
	}
	if inUse != nil && inUse.Files() == files {
		keeper = inUse
		keeper.Refresh()
	}
	if warning := keeper.Warning(); warning != "" {
		warnings = append(warnings, warning)
	}
	if !slices.ContainsFunc(cfg.Listen, listen.Address.Encrypted) {
		warnings = append(warnings, "--tls-cert is unused without an encrypted listener, such as --listen tls://:853")
	}
	return keeper, warnings, nil
}

package dial

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/dnstest"
)

func TestRace(t *testing.T) {
	type address struct {
		after time.Duration
		err   error
	}
	untrusted := &tls.CertificateVerificationError{Err: errors.New("untrusted")}
	good, slow, dead := address{}, address{after: time.Second}, address{after: time.Hour}
	closed, intercepted := address{err: io.EOF}, address{err: untrusted}
	for name, tc := range map[string]struct {
		addrs []address
		took  time.Duration
		err   error
	}{
		"past a dead address":          {[]address{dead, good}, attemptDelay, nil},
		"past a bad certificate":       {[]address{intercepted, dead, slow}, attemptDelay + time.Second, nil},
		"certificate over other error": {[]address{closed, intercepted}, 0, untrusted},
		"certificate over time-out":    {[]address{intercepted, dead}, certificateGrace, untrusted},
		"time-out":                     {[]address{closed, dead}, time.Minute, context.DeadlineExceeded},
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			start := time.Now()
			_, _, err := Race(ctx, tc.addrs, func(ctx context.Context, a address) (struct{}, error) {
				select {
				case <-time.After(a.after):
					return struct{}{}, a.err
				case <-ctx.Done():
					return struct{}{}, ctx.Err()
				}
			}, func(struct{}) {})
			if took := time.Since(start); !errors.Is(err, tc.err) || took != tc.took {
				t.Errorf("%s: got %v after %v, want %v after %v", name, err, took, tc.err, tc.took)
			}
		})
	}
}

func TestTLSPassesOverABadCertificate(t *testing.T) {
	good := dnstest.Start(t, dnstest.DoT, nil).Addr()
	bad, err := dnstest.Listen(dnstest.Options{
		Protocol: dnstest.DoT, Addr: netip.AddrPortFrom(netip.IPv6Loopback(), good.Port()), Certificate: dnstest.NewCA().Issue(dnstest.Hostname),
	})
	if err != nil {
		t.Skip("no second loopback address:", err)
	}
	defer bad.Stop()
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(dnstest.DefaultCA().PEM())
	lookup := func(context.Context, string) ([]netip.Addr, error) {
		return []netip.Addr{bad.Addr().Addr(), good.Addr()}, nil
	}
	conn, err := TLS(t.Context(), fmt.Sprintf("%s:%d", dnstest.Hostname, good.Port()), lookup, config)
	if err != nil {
		t.Fatal(err)
	}
	conn.Close()
}

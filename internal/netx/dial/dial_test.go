package dial

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"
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

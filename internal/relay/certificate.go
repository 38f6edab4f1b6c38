package relay

import (
	"crypto/tls"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/server/certs"
)

func (r *Relay) startCertificate(cfg *config.Config) error {
	keeper, warnings, err := certs.FromSettings(cfg, r.log.Logger, nil)
	if err != nil {
		return err
	}
	r.useCertificate(keeper)
	for _, warning := range warnings {
		r.log.Warn(warning)
	}
	return nil
}

func (r *Relay) useCertificate(keeper *certs.Keeper) {
	if old := r.certs.Swap(keeper); keeper != nil && keeper != old {
		keeper.Announce()
	}
}

// certificate always finds a keeper: a reload changes no listener, and leaves none without one.
func (r *Relay) certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	return r.certs.Load().Certificate(hello)
}

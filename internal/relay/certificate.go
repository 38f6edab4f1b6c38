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

// certificate serves the encrypted listeners. There is always a keeper, because a
// reload that would leave such a listener without a certificate fails.
func (r *Relay) certificate(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
	return r.certs.Load().Certificate(hello)
}

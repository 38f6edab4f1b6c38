package relay

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
	"github.com/dnsrelay/dnsrelay/internal/server/certs"
)

func isEncrypted(addr listen.Address) bool { return addr.Scheme() != "" }

// checkCertificateSettings is no part of loading the settings, as the commands
// that only ask a relay name its listener without its key.
func checkCertificateSettings(cfg *config.Config) error {
	switch encrypted := slices.IndexFunc(cfg.Listen, isEncrypted); {
	case cfg.TLSCert != "" && cfg.TLSKey == "":
		return &config.Error{Place: "--tls-cert", Cause: errors.New("it needs --tls-key too, which may name the same file")}
	case cfg.TLSCert == "" && cfg.TLSKey != "":
		return &config.Error{Place: "--tls-key", Cause: errors.New("it needs --tls-cert too, which may name the same file")}
	case cfg.TLSCert == "" && encrypted >= 0:
		return &config.Error{Place: "--listen", Cause: fmt.Errorf("%s needs --tls-cert and --tls-key", cfg.Listen[encrypted])}
	}
	return nil
}

// openCertificate returns nil if the settings name none. It keeps inUse, which may
// be nil, while the paths stay the same: a broken renewal then fails no reload.
func openCertificate(cfg *config.Config, log *slog.Logger, inUse *certs.Keeper) (keeper *certs.Keeper, warnings []string, err error) {
	if err := checkCertificateSettings(cfg); err != nil || cfg.TLSCert == "" {
		return nil, nil, err
	}
	files := certs.Files{Cert: cfg.TLSCert, Key: cfg.TLSKey}
	if keeper, err = certs.Open(files, log); err != nil {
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
	if !slices.ContainsFunc(cfg.Listen, isEncrypted) {
		warnings = append(warnings, "--tls-cert is unused without an encrypted listener, such as --listen tls://:853")
	}
	return keeper, warnings, nil
}

// CheckCertificate is the part of [Check] that reads the listeners' certificate and key.
func CheckCertificate(cfg *config.Config) (warnings []string, err error) {
	_, warnings, err = openCertificate(cfg, slog.New(slog.DiscardHandler), nil)
	return warnings, err
}

func (r *Relay) startCertificate(cfg *config.Config) error {
	keeper, warnings, err := openCertificate(cfg, r.log.Logger, nil)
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

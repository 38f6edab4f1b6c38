package certs

import (
	"log/slog"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/netx/listen"
)

// FromSettings opens the certificate that cfg names, if any. It keeps inUse, which may
// be nil, while the paths stay the same: a broken renewal then fails no reload.
func FromSettings(cfg *config.Config, log *slog.Logger, inUse *Keeper) (keeper *Keeper, warnings []string, err error) {
	if err := cfg.CheckCertificate(); err != nil || cfg.TLSCert == "" {
		return nil, nil, err
	}
	files := Files{Cert: cfg.TLSCert, Key: cfg.TLSKey}
	if keeper, err = Open(files, log); err != nil {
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

package policy

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/dnssec"
	"github.com/dnsrelay/dnsrelay/transport"
)

// ValidatorOptions returns how the settings have answers validated. It reads the trust anchors.
func ValidatorOptions(cfg *config.Config) (opts dnssec.Options, err error) {
	// The default upstreams are not asked for these domains, but an alias may lead there.
	opts.Insecure = slices.Concat(cfg.DNSSECInsecure, cfg.PrivateDomains)
	for _, route := range cfg.Routes {
		opts.Insecure = append(opts.Insecure, route.Domains...)
	}
	if cfg.TrustAnchor != "" {
		if opts.Anchors, err = dnssec.ReadAnchors(cfg.TrustAnchor); err != nil {
			return opts, fmt.Errorf("--trust-anchor: %w", err)
		}
	}
	return opts, nil
}

// openValidator gives u a validator if the settings ask for one. It is that of
// previous, with the keys that it knows, if it gives the same verdicts.
func (u *Upstreams) openValidator(log *slog.Logger, previous *Upstreams) error {
	if !u.cfg.DNSSEC {
		return nil
	}
	opts, err := ValidatorOptions(u.cfg)
	if err != nil {
		return err
	}
	opts.Logger = log
	if u.validatorID = opts.ID(); previous != nil && previous.validatorID == u.validatorID {
		u.validator = previous.validator
	} else {
		u.validator = dnssec.New(opts)
	}
	return nil
}

// Validator returns nil unless the settings validate.
func (u *Upstreams) Validator() *dnssec.Validator { return u.validator }

// validate puts the validator, if there is one, around the group of members and fallback.
func (u *Upstreams) validate(group transport.Transport, members, fallback []transport.Address) transport.Transport {
	if group == nil || u.validator == nil {
		return group
	}
	step := u.validator.Wrap(group, func(without []string) transport.Transport {
		isOut := func(addr transport.Address) bool { return slices.Contains(without, addr.String()) }
		// A bogus answer is no outage, so it sends no name to a fallback that was not in use.
		for _, addrs := range [][]transport.Address{members, fallback} {
			if slices.ContainsFunc(addrs, isOut) {
				return u.group(slices.DeleteFunc(slices.Clone(addrs), isOut), nil, viaProxy)
			}
		}
		return nil
	})
	return counted{step, &u.inFlight} // or a reload could close the servers between two of its queries
}

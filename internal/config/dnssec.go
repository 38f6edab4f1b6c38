package config

func (c *Config) warnOfUnusedDNSSEC() {
	if c.DNSSEC {
		return
	}
	if c.TrustAnchor != "" {
		c.Warnings = append(c.Warnings, "--trust-anchor has no effect without --dnssec validate")
	}
	if len(c.DNSSECInsecure) > 0 {
		c.Warnings = append(c.Warnings, "--dnssec-insecure has no effect without --dnssec validate")
	}
}

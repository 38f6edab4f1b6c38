// Package packaging holds the files that the packages install.
package packaging

import _ "embed" // for the unit

// Unit is the systemd unit, of the packages and of "service install" alike.
//
//go:embed dnsrelay.service
var Unit string

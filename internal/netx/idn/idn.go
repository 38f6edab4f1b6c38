// Package idn reads domain names as people type them, international ones too.
package idn

import (
	"errors"
	"strings"
	"unicode"

	"golang.org/x/net/idna"

	"github.com/dnsrelay/dnsrelay/wire"
)

// international converts names as browsers do, but lets underscores pass.
var international = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false))

// Parse reads a name of up to 1024 bytes, in ASCII or Unicode.
func Parse(text string) (name wire.Name, err error) {
	const maxInput = 1024 // Punycode takes quadratic time
	switch {
	case strings.Contains(text, "://"):
		return nil, errors.New("that is a URL; give its host name alone")
	case len(text) > maxInput:
		return nil, errors.New("the name is longer than 253 characters")
	case strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }):
		if text, err = international.ToASCII(text); err != nil {
			return nil, err
		}
	}
	return wire.ParseName(text)
}

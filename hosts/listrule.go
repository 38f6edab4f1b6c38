package hosts

import (
	"net/netip"

	"github.com/dnsrelay/dnsrelay/wire"
)

// A sourceKind says how a source was read.
type sourceKind uint8

const (
	kindTable sourceKind = iota
	kindBlocklist
	kindAllowlist
	kindNames
)

// A listRule is what one line of a list says. The Builder keeps none of its
// memory but the pattern, so a reader may fill the same one for every line.
type listRule struct {
	action    action
	targets   []target // none for a pattern
	pattern   *pattern
	types     []wire.Type // $dnstype: only these types,
	notTypes  bool        // or all but these
	denyallow []wire.Name // these names and all under them are left alone
	badfilter bool        // disables the equal rule of any source, earlier or later
}

// addListRule adds a line of the current source. Lines must come in order. An
// error is a limit passed, and ends the source.
func (b *Builder) addListRule(line int, text []byte, r *listRule) error {
	for _, target := range r.targets {
		if err := b.addBlock(line, target.name, target.scope); err != nil {
			return err
		}
	}
	return nil
}

// addTableRule is addListRule for a line of a table. An unspecified address blocks.
func (b *Builder) addTableRule(line int, text []byte, addr netip.Addr, targets []target) (err error) {
	for _, target := range targets {
		if addr.IsUnspecified() {
			err = b.addBlock(line, target.name, target.scope)
		} else {
			err = b.addAddress(line, target.name, target.scope, addr)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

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
	at, err := b.admit(line, max(1, len(r.targets)))
	if err != nil {
		return err
	}
	b.noteText(at, text, r.targets)
	s := special{position: at, badfilter: r.badfilter}
	s.action, s.condition = r.action, b.conditionIndex(condition{r.types, r.notTypes, r.denyallow})
	if r.pattern != nil {
		if s.node, err = b.patternNode(r.pattern); err != nil {
			return err
		}
		s.scope = scopeSubtree
		return b.addSpecial(s)
	}
	for _, target := range r.targets {
		s.scope = target.scope
		if s.condition == 0 && !s.badfilter {
			b.add(target.name, s.rule())
			continue
		}
		s.node = b.nameNode(target.name)
		if err := b.addSpecial(s); err != nil {
			return err
		}
	}
	return nil
}

// addTableRule is addListRule for a line of a table. An unspecified address blocks.
func (b *Builder) addTableRule(line int, text []byte, addr netip.Addr, targets []target) error {
	if len(targets) == 0 {
		return nil
	}
	at, err := b.admit(line, len(targets))
	if err != nil {
		return err
	}
	b.noteText(at, text, targets)
	for _, target := range targets {
		if addr.IsUnspecified() {
			b.add(target.name, rule{position: at, scope: target.scope, action: actionTableBlock})
		} else {
			b.addAnswer(at, target, addr)
		}
	}
	return nil
}

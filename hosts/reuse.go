package hosts

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// Reuse adds exactly what a source gave to old, as if its text were read again:
// for one that is unchanged, or that can no longer be read. Of sources with the
// same name it takes the first. The new Trie does not keep old in memory.
//
// It is an error if old has no such source, which adds nothing, or if a limit is
// passed, after which the Builder should be dropped.
func (b *Builder) Reuse(old *Trie, source string) error {
	if err := b.reuse(old, source); err != nil {
		return fmt.Errorf("%s: %w", source, err)
	}
	return nil
}

func (b *Builder) reuse(old *Trie, name string) error {
	for _, v := range old.allViews() {
		if i := slices.IndexFunc(v.sources, func(s source) bool { return s.name == name }); i >= 0 {
			return b.copySource(v.part, &v.sources[i])
		}
	}
	return errors.New("there are no earlier rules to keep")
}

func (b *Builder) copySource(old *part, from *source) error {
	b.beginSource(from.name, from.kind)
	if _, err := b.countLine(int(from.last-from.base), from.rules); err != nil || from.rules == 0 {
		return err
	}
	b.part.tree.expected = b.part.tree.indexed + from.nodes
	c := copier{b: b, old: old, from: from, shift: b.part.newestSource().base - from.base}
	for _, step := range []func() error{c.copyLines, c.copyChains, c.copyAnswers, c.copyRecords, c.copyDeferred} {
		if err := step(); err != nil {
			return err
		}
	}
	return b.checkLimits()
}

// A copier carries one source from an old trie to a Builder.
type copier struct {
	b     *Builder
	old   *part
	from  *source
	shift position // from old positions to new; it may wrap
	name  wire.Name
}

// nameOf returns the name of a node of the old trie, valid until the next call.
func (c *copier) nameOf(n node) wire.Name {
	c.name = c.old.appendNodeName(c.name[:0], n)
	return c.name
}

// nodeFor returns the new trie's node for one of the old, and its name unless it is a pattern's.
func (c *copier) nodeFor(old node) (n node, name wire.Name, err error) {
	if p := c.old.patternAt(old); p != nil {
		n, err = c.b.patternNode(p)
		return n, nil, err
	}
	name = c.nameOf(old)
	return c.b.nameNode(name), name, nil
}

func (c *copier) copyLines() error {
	from, to := &c.old.lines, &c.b.part.lines
	var previous, next run
	first := from.runsUpTo(c.from.base)
	for i, end := first, from.runsUpTo(c.from.last); i < end; i++ {
		r := *from.runs.at(i)
		for s, off := range r.templates {
			switch {
			case s > 0 && off == r.templates[s-1]:
				next.templates[s] = next.templates[s-1]
			case i == first || off != previous.templates[s]:
				next.templates[s] = to.intern(c.b.part.tree.seed, from.template(off))
			}
		}
		previous, next.start = r, r.start+c.shift
		to.runs.push(next)
	}
	return c.b.checkLimits()
}

// copyChains copies the plain rules. They are recorded nowhere but in their
// nodes, so it visits all of those.
func (c *copier) copyChains() error {
	var rules []nodeRule
	for e := range c.old.tree.all() {
		if e.parent == c.old.addrRoot {
			continue
		}
		rules = rules[:0]
		for _, r := range c.old.rulesAt(e.node) {
			if c.from.contains(r.position) && r.action.Strength() != rule.Answer && r.detail == 0 {
				r.position += c.shift
				rules = append(rules, r)
			}
		}
		for _, r := range slices.Backward(rules) {
			if err := c.copyPlain(e.node, r); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *copier) copyPlain(n node, r nodeRule) error {
	if c.old.patternAt(n) != nil {
		to, _, err := c.nodeFor(n)
		if err != nil {
			return err
		}
		c.b.part.attachOnce(to, r)
	} else {
		c.b.add(c.nameOf(n), r)
	}
	return c.b.checkLimits()
}

func (c *copier) copyAnswers() error {
	for i := range c.old.answers.len {
		if a := c.old.answers.at(i); c.from.contains(a.position) {
			n, name, err := c.nodeFor(a.node)
			if err != nil {
				return err
			}
			c.b.addAnswer(a.position+c.shift, n, rule.Target{Name: name, Scope: a.scope}, c.old.addrs[a.addr])
		}
	}
	return c.b.checkLimits()
}

func (c *copier) copyRecords() (err error) {
	for _, line := range c.old.recordLines {
		if !c.from.contains(line.position) {
			continue
		}
		if line.node, _, err = c.nodeFor(line.node); err != nil {
			return err
		}
		line.position += c.shift
		if err = c.b.addRecord(line); err != nil {
			return err
		}
	}
	return nil
}

func (c *copier) copyDeferred() (err error) {
	for i := range c.old.deferred.len {
		s := *c.old.deferred.at(i)
		if !c.from.contains(s.position) {
			continue
		}
		if s.node, _, err = c.nodeFor(s.node); err != nil {
			return err
		}
		s.position += c.shift
		s.condition = c.b.conditionIndex(c.old.conditions[s.condition])
		if err = c.b.addDeferred(s); err != nil {
			return err
		}
	}
	return nil
}

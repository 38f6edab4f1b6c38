package hosts

import (
	"cmp"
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
	old = cmp.Or(old, new(Trie))
	i := slices.IndexFunc(old.sources, func(s source) bool { return s.name == name })
	if i < 0 {
		return errors.New("there are no earlier rules to keep")
	}
	from := &old.sources[i]
	b.beginSource(name, from.kind)
	if _, err := b.countLine(int(from.last-from.base), from.rules); err != nil || from.rules == 0 {
		return err
	}
	b.trie.tree.expected = b.trie.tree.indexed + from.nodes
	c := copier{b: b, old: old, from: from, shift: b.trie.newestSource().base - from.base}
	for _, step := range []func() error{c.copyLines, c.copyChains, c.copyAnswers, c.copyDeferred} {
		if err := step(); err != nil {
			return err
		}
	}
	return b.checkMemory()
}

// A copier carries one source from an old trie to a Builder.
type copier struct {
	b     *Builder
	old   *Trie
	from  *source
	shift position // from old positions to new; it may wrap
	name  wire.Name
}

// nameOf returns the name of a node of the old trie, valid until the next call.
func (c *copier) nameOf(n node) wire.Name {
	c.name = c.old.appendNodeName(c.name[:0], n)
	return c.name
}

// nodeFor returns the new trie's node for one of the old.
func (c *copier) nodeFor(n node) (node, error) {
	if p := c.old.patternAt(n); p != nil {
		return c.b.patternNode(p)
	}
	return c.b.nameNode(c.nameOf(n)), nil
}

func (c *copier) copyLines() error {
	from, to := &c.old.lines, &c.b.trie.lines
	var previous, next run
	first := from.runsUpTo(c.from.base)
	for i, end := first, from.runsUpTo(c.from.last); i < end; i++ {
		r := *from.runs.at(i)
		for s, off := range r.templates {
			switch {
			case s > 0 && off == r.templates[s-1]:
				next.templates[s] = next.templates[s-1]
			case i == first || off != previous.templates[s]:
				next.templates[s] = to.intern(c.b.trie.tree.seed, from.template(off))
			}
		}
		previous, next.start = r, r.start+c.shift
		to.runs.push(next)
	}
	return c.b.checkMemory()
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
			if c.from.contains(r.position) && r.action != rule.Answer && r.detail == 0 {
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
		to, err := c.nodeFor(n)
		if err != nil {
			return err
		}
		c.b.trie.attachOnce(to, r)
	} else {
		c.b.add(c.nameOf(n), r)
	}
	return c.b.checkMemory()
}

func (c *copier) copyAnswers() error {
	for i := range c.old.answers.len {
		if a := c.old.answers.at(i); c.from.contains(a.position) {
			c.b.addAnswer(a.position+c.shift, rule.Target{Name: c.nameOf(a.node), Scope: a.scope}, c.old.addrs[a.addr])
		}
	}
	return c.b.checkMemory()
}

func (c *copier) copyDeferred() (err error) {
	for i := range c.old.deferred.len {
		s := *c.old.deferred.at(i)
		if !c.from.contains(s.position) {
			continue
		}
		if s.node, err = c.nodeFor(s.node); err != nil {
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

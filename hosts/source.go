package hosts

import (
	"fmt"
	"io"

	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
	"github.com/dnsrelay/dnsrelay/hosts/internal/rule"
	"github.com/dnsrelay/dnsrelay/wire"
)

// AddTable adds the rules of a hosts table. The source names it in errors and
// in [Match.Source].
//
// A line is "IP name..." or "name IP", and # starts a comment. A name covers
// itself alone, and "*.name" covers the name and all under it. The addresses
// 0.0.0.0 and :: block; any other is an answer. The text may be UTF-8 or UTF-16
// with any line ends, and comments may be in any code page. International names
// are converted to Punycode. Gzip data is unpacked.
//
// A line may also be "name [TTL] [IN] TYPE data" as in a zone file, one of
// dnsmasq's options for records, an AdGuard rule with $dnsrewrite, or a cloaking
// rule of dnscrypt-proxy.
//
// A bad line, such as one over 64 KiB, is skipped whole and counted in the
// Report. It is an error if there are bad lines and no good one, if r fails, or
// if a limit is passed: 256 MiB of text, 2 million bad lines or 400 MiB of memory
// for one source, and 20 million rules or 2 GiB of memory for all. After an error
// the Builder may hold part of the table, and should be dropped. If r is an
// [io.Seeker], a large text is read twice, to refuse one that is too large sooner.
func (b *Builder) AddTable(source string, r io.Reader) (Report, error) {
	return b.addSource(source, reader.Table, r)
}

// AddBlocklist adds the rules of a blocklist. The source names it in errors and
// in [Match.Source].
//
// Each line is judged alone, so a list may mix hosts lines, plain names,
// Adblock rules, Pi-hole regexes, and lines for dnsmasq, Unbound and RPZ. A list
// only blocks or makes exceptions: its addresses are never served. A rule that
// DNS cannot honour as written is skipped and counted in the Report.
//
// Encodings, limits and errors are those of [Builder.AddTable]. An HTML page or
// an archive is an error, whatever it holds.
func (b *Builder) AddBlocklist(source string, r io.Reader) (Report, error) {
	return b.addSource(source, reader.Blocklist, r)
}

// AddAllowlist is like [Builder.AddBlocklist], but every rule allows, with or
// without @@, and beats any block.
func (b *Builder) AddAllowlist(source string, r io.Reader) (Report, error) {
	return b.addSource(source, reader.Allowlist, r)
}

// AddNames adds the names of a list in any syntax of [Builder.AddBlocklist], for
// [Trie.Listed]. Each covers its subdomains, and none is blocked. The names of
// "server=/name/IP" count. Patterns, exceptions and conditional rules are skipped.
func (b *Builder) AddNames(source string, r io.Reader) (Report, error) {
	return b.addSource(source, reader.Names, r)
}

func (b *Builder) addSource(source string, kind reader.Kind, r io.Reader) (report Report, err error) {
	b.beginSource(source, kind)
	var doubtful doubts
	limits := reader.Limits{Size: b.limits.sourceSize, Rules: b.limits.rules}
	report.Syntaxes, err = reader.Read(r, kind, limits, b.estimateNodes, func(line *reader.Line) error {
		if line.MadeGarbage {
			b.noteGarbage(len(line.Text))
		}
		if line.Skip != "" {
			report.skip(line)
			return nil
		}
		if doubtful.note(line); line.Rule.Count() > 0 {
			report.count(line.Rule)
			return b.addRule(line.Number, line.Text, line.Rule)
		}
		return nil
	})
	report.warn(doubtful)
	if err != nil {
		return report, fmt.Errorf("%s: %w", source, err)
	}
	b.warnOfDroppedAddrs(&report)
	return report, nil
}

// addRule adds a line of the current source. Lines must come in order. An
// error means that a limit was passed, and ends the source.
func (b *Builder) addRule(line int, text []byte, r *rule.Rule) error {
	at, err := b.countLine(line, r.Count())
	if err != nil {
		return err
	}
	b.saveLine(at, text, r.Targets)
	s := deferredRule{position: at, badfilter: r.Badfilter}
	s.action, s.condition = r.Action, b.conditionIndex(condition{r.Types, r.NotTypes, r.Denyallow, r.Rewrite, r.Clients})
	if r.Pattern != nil {
		if s.node, err = b.patternNode(r.Pattern); err != nil {
			return err
		}
		s.scope = rule.Subtree
		return b.addAtNode(s, nil, r)
	}
	for _, target := range r.Targets {
		if s.scope = target.Scope; r.Action != rule.Answer && s.condition == 0 && !s.badfilter {
			b.add(target.Name, s.rule())
			continue
		}
		s.node = b.nameNode(target.Name)
		if err := b.addAtNode(s, target.Name, r); err != nil {
			return err
		}
	}
	return nil
}

// addAtNode adds what r says about one name, or without a name about its pattern.
func (b *Builder) addAtNode(s deferredRule, name wire.Name, r *rule.Rule) error {
	if r.Action != rule.Answer {
		return b.addDeferred(s)
	}
	for _, addr := range r.Addrs {
		b.addAnswer(s.position, s.node, rule.Target{Name: name, Scope: s.scope}, addr)
	}
	for _, data := range r.Records {
		if err := b.addRecord(recordLine{recordsKey{s.node, s.scope}, s.position, data}); err != nil {
			return err
		}
		if err := b.checkLimits(); err != nil { // one line may give a large record to many names
			return err
		}
	}
	return nil
}

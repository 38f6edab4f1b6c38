package hosts

import (
	"fmt"
	"io"
)

// maxSkipped bounds the time that a source of junk can take: a few hundred
// kilobytes of gzip data hold a hundred million bad lines.
const maxSkipped = 2_000_000

// A ruleReader adds the rules of a table or of a list, line by line.
type ruleReader interface {
	// isComment is asked about a trimmed line that is not empty.
	isComment(text []byte) bool
	// readLine returns why it skipped the line, or an error that ends the source.
	readLine(number int, text []byte, report *Report) (fault, error)
}

func (b *Builder) addSource(source string, kind sourceKind, r io.Reader, rules ruleReader) (Report, error) {
	b.beginSource(source, kind)
	var report Report
	if err := b.readSource(kind, r, rules, &report); err != nil {
		return report, fmt.Errorf("%s: %w", source, err)
	}
	return report, nil
}

func (b *Builder) readSource(kind sourceKind, r io.Reader, rules ruleReader, report *Report) error {
	lines, err := newLineReader(r, b.limits.sourceSize, b.forecast)
	if err != nil {
		return err
	}
	// Almost any word with a dot is a rule of a list, so a stray line of a
	// script or of an archive must not get the chance.
	isList := kind != kindTable
	if format := signature(lines.head); isList && format != "" {
		return notAList(format)
	}
	var guess guesser
	for lines.next() {
		if !lines.ascii {
			b.noteLitter(len(lines.text))
		}
		bad := faultLongLine
		if !lines.tooLong {
			if len(lines.text) == 0 || rules.isComment(lines.text) {
				continue
			}
			if bad, err = rules.readLine(lines.number, lines.text, report); err != nil {
				return fmt.Errorf("line %d: %w", lines.number, err)
			}
		}
		if bad == "" {
			continue
		}
		if bad == faultBadAddress {
			b.noteLitter(len(lines.text))
		}
		report.skip(lines.number, lines.text, bad)
		if guess.observe(lines.text); guess.markup != "" && isList && len(report.Syntaxes) == 0 {
			return notAList(guess.markup)
		}
		if report.Skipped > maxSkipped {
			break
		}
	}
	switch err := lines.err(); {
	case report.Skipped > maxSkipped && len(report.Syntaxes) > 0:
		return fmt.Errorf("over the limit of %d skipped lines in one source", maxSkipped)
	case err != nil || len(report.Syntaxes) > 0 || report.Skipped == 0:
		return err
	case isList:
		return guess.noRules(lines.head, report.Problems[0])
	}
	return guess.notATable(lines.head, report.Problems[0])
}

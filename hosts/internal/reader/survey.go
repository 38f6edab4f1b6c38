package reader

import (
	"fmt"
	"io"
)

// Limits bound one source.
type Limits struct {
	Size  int64 // in bytes, packed or unpacked
	Rules int   // a skipped line may count as one
}

// openLines returns the lines of r. If r may be over a limit and can be read twice,
// it is surveyed first, which is many times faster than finding out by building.
func openLines(r io.Reader, kind Kind, limits Limits, progress func(share float64)) (*lineReader, error) {
	var start int64
	seeker, canSeek := r.(io.Seeker)
	if canSeek {
		var err error
		start, err = seeker.Seek(0, io.SeekCurrent)
		canSeek = err == nil // a pipe cannot
	}
	lines, err := newLineReader(r, kind, limits.Size, progress)
	const shortestRule = 2 // a letter and a space
	if err != nil || !canSeek || lines.size > 0 && lines.size/shortestRule < int64(limits.Rules) {
		return lines, err
	}
	if err := survey(lines, limits.Rules); err != nil {
		return nil, err
	}
	if _, err := seeker.Seek(start, io.SeekStart); err != nil {
		return nil, err
	}
	return newLineReader(r, kind, limits.Size, progress)
}

// survey reads to the end without parsing. It counts a rule for each line that is
// no comment, or for each name of a hosts line.
func survey(lines *lineReader, maxRules int) error {
	p, rules := new(parser), 0
	for lines.next() {
		if len(lines.text) == 0 || p.isComment(lines.text) {
			continue
		}
		if rules++; !lines.tooLong {
			rules += max(0, namesAfterAddress(lines.text)-1)
		}
		if rules > maxRules {
			return fmt.Errorf("line %d: over the limit of %d rules in all", lines.number, maxRules)
		}
	}
	return lines.scanner.Err()
}

func namesAfterAddress(text []byte) (names int) {
	if !isDigit(text[0]) && text[0] != ':' {
		return 0
	}
	if first, rest := cutField(text); looksLikeAddr(first) {
		for rest = cutComment(rest, '#'); len(rest) > 0; _, rest = cutField(rest) {
			names++
		}
	}
	return names
}

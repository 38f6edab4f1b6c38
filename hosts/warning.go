package hosts

import (
	"fmt"
	"slices"

	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
)

// doubts sums up by cause the lines that were taken with a warning.
type doubts []Reason

func (d *doubts) note(line *reader.Line) {
	why := string(line.Warning)
	if i := slices.IndexFunc(*d, func(r Reason) bool { return r.Example.Reason == why }); i >= 0 {
		(*d)[i].Count++
		return
	}
	*d = append(*d, Reason{Count: 1, Example: Problem{Line: line.Number, Text: line.Excerpt(), Reason: why}})
}

// warn adds the warnings of a source that has been read to its end.
func (r *Report) warn(lines doubts) {
	for _, d := range lines {
		more := ""
		if d.Count > 1 {
			more = fmt.Sprintf(", and %d more", d.Count-1)
		}
		r.Warnings = append(r.Warnings, fmt.Sprintf(`line %d, "%s"%s: %s`, d.Example.Line, d.Example.Text, more, d.Example.Reason))
	}
}

package hosts

import (
	"net/netip"

	"github.com/dnsrelay/dnsrelay/hosts/internal/pattern"
	"github.com/dnsrelay/dnsrelay/hosts/internal/reader"
)

// A part is what one Builder built. Any number of tries may share it.
type part struct {
	tree        tree
	nameRoot    node // names hang here, by packed labels; a node's value is a ruleRef
	patternRoot node // so do patterns, each with its index as the label
	addrRoot    node // addresses hang here as one label each; the value is 1 + an index into reverse

	rules        array[nodeRule]
	sources      []source
	lines        lineStore
	hasBlocklist bool
	actions      actionSet // that some rule has
	used         usage

	answers      array[answer]
	reverse      array[reverseEntry]
	reverseNames arena
	addrs        []netip.Addr // each address at its index in reverse, then the answers that have several
	records      map[recordsKey]*recordSet
	recordLines  []recordLine

	deferred      array[deferredRule]
	badfilters    []ruleKey
	conditions    []condition // the first is no condition
	typeIndexes   []typeIndex
	patterns      []*pattern.Pattern
	patternGroups []patternGroup // the strongest first

	patternNodes     map[string]node   // by expression
	conditionIndexes map[string]uint32 // by key
}

// A source is a table or a list. Its line n has the position base+n.
type source struct {
	name  string
	kind  reader.Kind
	base  position
	last  position // of its last rule, or base
	rules int      // repeats too
	nodes int      // that it added to the tree's index
}

func (s *source) contains(at position) bool { return s.base < at && at <= s.last }

func (t *part) newestSource() *source { return &t.sources[len(t.sources)-1] }

// clip frees what the last chunks have not used, which is most of a small part.
func (t *part) clip() {
	t.rules.clip()
	t.lines.runs.clip()
	t.lines.templates.clip()
	t.answers.clip()
	t.reverse.clip()
	t.reverseNames.clip()
	t.deferred.clip()
}

package sysdns

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// Routing holds the domains by which systemd-resolved chooses the servers for a name.
type Routing []scope

// A scope is a link, or else the global servers, among which is the relay.
type scope struct {
	link    string
	domains []string // routing-only ones start with "~"
}

var linkHeading = regexp.MustCompile(`^Link \d+ \((.+)\):`)

// readRouting returns nothing unless systemd-resolved runs.
func readRouting(ctx context.Context, env system.Env) (r Routing) {
	if resolvedState(ctx, env) != "active" {
		return nil
	}
	for line := range strings.Lines(outputOf(ctx, env, "resolvectl", "domain")) {
		if heading := linkHeading.FindStringSubmatch(line); heading != nil {
			r, line = append(r, scope{link: heading[1]}), line[len(heading[0]):]
		} else if rest, ok := strings.CutPrefix(line, "Global:"); ok {
			r, line = append(r, scope{}), rest
		}
		if len(r) > 0 { // a long list goes on in the next lines
			last := &r[len(r)-1]
			last.domains = append(last.domains, strings.Fields(strings.ToLower(line))...)
		}
	}
	return r
}

// LinkFor returns the link whose servers get a name, in lower case, in place of the relay,
// and the domain for which they do. The longest matching domain decides. If that is also
// a global one, the relay is asked too, and the link is empty.
func (r Routing) LinkFor(name string) (link, domain string) {
	for _, s := range r {
		for _, d := range s.domains {
			d = strings.TrimPrefix(d, "~")
			if strings.HasSuffix("."+name, "."+d) && (len(d) > len(domain) || d == domain && s.link == "") {
				link, domain = s.link, d
			}
		}
	}
	return link, domain
}

// A Rival is a link, such as a VPN's, with the routing domain "~.". systemd-resolved sends
// each name to both its servers and the relay, and takes the first answer.
type Rival struct {
	Link string
	// Command takes "~." from the link until it next comes up, and leaves its other domains.
	Command string
}

// Problem says in a sentence what is wrong.
func (r Rival) Problem() string {
	return fmt.Sprintf(`The link %s claims all names ("~."), so systemd-resolved also sends each to its servers, unfiltered.`, r.Link)
}

// Remedy says what to do about it.
func (r Rival) Remedy() string {
	return fmt.Sprintf(`Disconnect %s, or run: sudo %s (to make that last, see "A VPN that claims all names" in docs/system-dns.md)`, r.Link, r.Command)
}

// Rivals returns the links that compete with the relay for all names.
func (r Routing) Rivals() (rivals []Rival) {
	for _, s := range r {
		if s.link == "" || !slices.Contains(s.domains, "~.") {
			continue
		}
		var kept []string
		for _, d := range s.domains {
			if d != "~." {
				kept = append(kept, quoteShell(d))
			}
		}
		if kept == nil {
			kept = []string{"''"}
		}
		rivals = append(rivals, Rival{s.link, "resolvectl domain " + quoteShell(s.link) + " " + strings.Join(kept, " ")})
	}
	return rivals
}

func quoteShell(word string) string {
	if isDomain(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

func checkNoRival(ctx context.Context, env system.Env) error {
	var sentences []string
	for _, rival := range readRouting(ctx, env).Rivals() {
		sentences = append(sentences, rival.Problem(), rival.Remedy()+".")
	}
	if sentences == nil {
		return nil
	}
	return fmt.Errorf("the relay would not be the only resolver. %s", strings.Join(sentences, " "))
}

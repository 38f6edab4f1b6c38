package lists

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/hosts"
	"github.com/dnsrelay/dnsrelay/internal/logging"
)

// A Kind says how the text of a source is read.
type Kind int

// The kinds of source.
const (
	Table Kind = iota
	Blocklist
	Allowlist
	Names // for a route
)

func (k Kind) String() string {
	return [...]string{Table: "table", Blocklist: "blocklist", Allowlist: "allowlist", Names: "route list"}[k]
}

func (k Kind) add(b *hosts.Builder, name string, text io.Reader) (hosts.Report, error) {
	return [...]func(string, io.Reader) (hosts.Report, error){
		Table: b.AddTable, Blocklist: b.AddBlocklist, Allowlist: b.AddAllowlist, Names: b.AddNames,
	}[k](name, text)
}

// A Source is a table or a list.
type Source struct {
	Kind     Kind
	Location string // a path, an http or https URL, or a [Published.Location]; may hold secrets
	// Added is set for a list that came through the API. It is downloaded from public addresses
	// only, so it shares neither downloads nor a saved copy with a list of the settings.
	Added bool
}

// URL returns where the source is downloaded from, or nothing for a file.
func (s Source) URL() string {
	if p, ok := PublishedAt(s.Location); ok {
		return p.URL
	} else if IsURL(s.Location) {
		return s.Location
	}
	return ""
}

// resourceKey is the same for the sources that share their text.
func (s Source) resourceKey() string {
	key := cmp.Or(s.URL(), s.Location)
	if s.Added {
		return "\x00added " + key // no path has a NUL
	}
	return key
}

// IsURL reports whether a location is to be downloaded.
func IsURL(location string) bool {
	scheme, _, found := strings.Cut(location, "://")
	return found && (strings.EqualFold(scheme, "http") || strings.EqualFold(scheme, "https"))
}

// parseURL never quotes the URL, since it cannot tell which part of a bad one is secret.
func parseURL(location string) (*url.URL, error) {
	u, err := url.Parse(location)
	if err != nil {
		return nil, errors.New("the URL is malformed: check its port, and percent-encode any space, %, / or # in its password")
	}
	if u.Hostname() == "" {
		return nil, errors.New("the URL has no host")
	}
	return u, nil
}

var fileName = regexp.MustCompile(`(?i)^(hosts|[\w.+-]{1,64}\.(txt|conf|gz|hosts?|list|lst|rpz|zone|db|adblock|dnsmasq|domains))$`)

// Name returns the location without the parts of a URL that may be secret. A
// [Keeper] adds a number where two would be the same.
func (s Source) Name() string {
	location := s.Location
	if p, ok := PublishedAt(location); ok {
		return p.Name
	}
	if !IsURL(location) {
		return logging.Printable(location)
	}
	u, err := parseURL(location)
	if err != nil {
		scheme, _, _ := strings.Cut(location, "://")
		return scheme + "://..."
	}
	name := u.Scheme + "://" + logging.Printable(u.Host)
	path := strings.TrimPrefix(u.Path, "/")
	last := path[strings.LastIndexByte(path, '/')+1:]
	switch {
	case path == "" && u.RawQuery == "":
		return name
	case !fileName.MatchString(last) || looksLikeToken(last):
		return name + "/..."
	case last == path:
		return name + "/" + last
	}
	return name + "/.../" + last
}

var longWord = regexp.MustCompile(`(?i)[a-z0-9]{16,}|[a-f0-9-]{24,}`)

// looksLikeToken spots services that name a private list after its key.
func looksLikeToken(file string) bool {
	return slices.ContainsFunc(longWord.FindAllString(file, -1), func(word string) bool {
		return strings.ContainsAny(word, "0123456789")
	})
}

// redact removes the private parts of u from a message that may quote the server.
func redact(message string, u *url.URL) string {
	const shortest = 4 // anything shorter would match ordinary words
	password, _ := u.User.Password()
	for _, private := range []string{u.RequestURI(), u.RawQuery, u.EscapedPath(), u.Path, password} {
		if len(private) >= shortest {
			message = strings.ReplaceAll(message, private, "...")
		}
	}
	return logging.Printable(message)
}

// nameEntries names the entries that have inherited no name. A name stands for
// one location, and occurs once in a trie.
func (k *Keeper) nameEntries() {
	for _, e := range k.entries {
		base := e.Name()
		for n := 1; e.name == ""; n++ {
			name := base
			if n > 1 {
				name = fmt.Sprintf("%s (%d)", base, n)
			}
			if !slices.ContainsFunc(k.entries, func(other *entry) bool { return other.name == name && needDistinctNames(e, other) }) {
				e.name = name
			}
		}
	}
}

// needDistinctNames reports whether a and b are different locations, or share a trie.
func needDistinctNames(a, b *entry) bool {
	return a.resource != b.resource || slices.ContainsFunc(a.sets, func(id SetID) bool { return slices.Contains(b.sets, id) })
}

// A Set is the sources of one trie, in order. A repeated source counts once.
type Set struct {
	ID      SetID
	Sources []Source
}

// A SetID identifies a set. The zero value is the set that applies to everyone.
type SetID struct {
	Owner Owner
	Name  string // tells the sets of one Owner apart
}

// An Owner says what a set belongs to.
type Owner int

// The owners of sets.
const (
	Everyone Owner = iota
	Client
	Route
)

// Tries holds the trie of each set. It is nil while none of the set's sources is loaded.
type Tries map[SetID]*hosts.Trie

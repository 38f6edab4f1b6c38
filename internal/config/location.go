package config

import (
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/lists"
)

var (
	// slashInPassword matches a URL whose password has a slash. A parser would take
	// the user for the host, and the start of the password for the port.
	slashInPassword = regexp.MustCompile(`^[^/]+//[^/@]+:\d*/[^/]*@[^/]+/`)
	secondURL       = regexp.MustCompile(`(?i)[\s,]https?://`)
)

func addTable(c *Config, path string) error {
	c.Hosts = append(c.Hosts, path)
	return nil
}

// addLocation adds the path, URL or catalogue name of a list, once. Its errors repeat nothing
// of a URL, which may be private.
func addLocation(locations *[]string, text string) error {
	if trimmed := strings.TrimSpace(text); anyURL.MatchString(trimmed) {
		text = trimmed
		parsed, err := url.Parse(text)
		switch {
		case !lists.IsURL(text):
			return errors.New("a list is a path, or a URL that starts with https:// or http://")
		case secondURL.MatchString(text):
			return errors.New("these are several URLs; repeat the flag, or write a list in the file")
		case err != nil:
			return errors.New("the URL is not valid: look at its port, and write a % as %25")
		case parsed.Hostname() == "":
			return errors.New("the URL has no host")
		case slashInPassword.MatchString(text):
			return errors.New("the URL is ambiguous: write a / in its password as %2F, or an @ in its path as %40")
		}
	}
	if p, ok := published(text, "."); ok {
		text = p.Location()
	}
	if len(*locations) == maxListSize {
		return fmt.Errorf("more than %d values", maxListSize)
	}
	if !slices.Contains(*locations, text) {
		*locations = append(*locations, text)
	}
	return nil
}

// published returns the list of the catalogue that text names, unless dir has a file of that name.
func published(text, dir string) (lists.Published, bool) {
	if p, ok := lists.PublishedAt(text); ok {
		return p, true
	}
	p, ok := lists.Named(strings.TrimSpace(text))
	if !ok {
		return p, false
	}
	path := filepath.Join(dir, text)
	info, err := os.Stat(path)
	return p, isMissing(path) || err == nil && info.IsDir()
}

// SuggestList is [Suggest] for the path of a missing list, which may be a slip for a name of the catalogue.
func SuggestList(path string) string {
	name := filepath.Base(path)
	if hint := Suggest(name, lists.CatalogueNames()); hint != "" && !strings.Contains(name, ".") {
		return hint + ` "dnsrelay lists --catalogue" has all the names`
	}
	return ""
}

func (c *Config) noteListPlace(v value) {
	if s := v.setting; s.list && s.path && c.ListPlaces[s.name] == "" {
		if c.ListPlaces == nil {
			c.ListPlaces = map[string]string{}
		}
		c.ListPlaces[s.name] = v.place
	}
}

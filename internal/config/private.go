package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A URL may hold a secret anywhere but in its host, and may be typed in any
// place, whole or without its scheme. This file keeps it out of errors.

const (
	hostPattern = `([\pL\d_.-]+\.\pL[\pL\d-]+\.?|localhost|` + ipv4Pattern + `|\[[\da-f:.]+\]|[\w.-]+:\d+)(:\d+)?`
	ipv4Pattern = `\d+(\.\d+){3}`
	// subnetPattern also takes a netmask for the length, and a port after an @, as other programs write them.
	subnetPattern = `([\da-f:.\[\]]+(/(\d{1,3}|` + ipv4Pattern + `))?|` + ipv4Pattern + `@\d{1,5})`
	// urlStart is a scheme, however mistyped, a login, or a host with more behind it.
	urlStart = `([a-z][\w+-]+:/|https?(:|//)|://|[^/\\]+@|` + hostPattern + `[/?].)`
)

var (
	anyURL = regexp.MustCompile(`^[[:alpha:]][[:alnum:]+.-]+://`)
	// brokenURL has lost some of its scheme, and is surely no path.
	brokenURL = regexp.MustCompile(`(?i)^https?:|^[^/\\:]+:[^/\\]*@`)
	// maybeURL could also be a relative path.
	maybeURL = regexp.MustCompile(`(?i)^` + urlStart)

	holdsURL = regexp.MustCompile(`(?i)://|(^|[\s=,\]])-*` + urlStart)
	// onlyPlace matches text that cannot hold a secret: subnets, or a URL that ends with its host.
	onlyPlace = regexp.MustCompile(`(?i)^(` + subnetPattern + `([\s,]+` + subnetPattern + `)*|\w+://(` + hostPattern + `|:\d+)?/?)$`)
	onlyHost  = regexp.MustCompile(`(?i)^` + hostPattern + `$`)

	quoteOrWord = regexp.MustCompile(`"([^"\\]|\\.)*"|[^\s"]*[^\s":;,]`)
)

// MayBePrivate reports whether text looks like a URL with more than a host.
func MayBePrivate(text string) bool {
	return holdsURL.MatchString(text) && !onlyPlace.MatchString(text)
}

// Conceal removes from err every quotation of a typed text that may be a private URL.
func Conceal(err error, typed ...string) error {
	const shortestCut = 32 // errors cut a long text short, perhaps before the @ that marks it
	private := slices.DeleteFunc(slices.Clone(typed), func(text string) bool { return !MayBePrivate(text) })
	message := quoteOrWord.ReplaceAllStringFunc(err.Error(), func(part string) string {
		text, notQuoted := strconv.Unquote(part)
		if notQuoted != nil {
			text = part
		}
		text = strings.TrimLeft(text, "-")
		repeated := slices.ContainsFunc(private, func(whole string) bool { return strings.Contains(whole, text) })
		if !repeated || len(text) < shortestCut && !MayBePrivate(text) {
			return part
		}
		return strconv.Quote(anyURL.FindString(text) + "...")
	})
	if message == err.Error() {
		return err
	}
	return errors.New(message)
}

// isURL reports whether text, given for a path that starts at dir, is a URL instead.
func (s *setting) isURL(text, dir string) bool {
	if anyURL.MatchString(text) {
		return true
	}
	if !brokenURL.MatchString(text) && (s.output || !maybeURL.MatchString(text)) {
		return false
	}
	first, _, _ := strings.Cut(text, "/")
	return isMissing(filepath.Join(dir, first))
}

func isMissing(path string) bool {
	_, err := os.Lstat(path)
	return err != nil && !errors.Is(err, fs.ErrPermission)
}

// refuseURL keeps a URL from being taken for a path that starts at dir, which errors and logs show whole.
func (s *setting) refuseURL(text, dir string) error {
	text = strings.TrimSpace(text)
	if !s.path || !s.isURL(text, dir) || s.url && anyURL.MatchString(text) {
		return nil
	}
	advice := "it must be a path on this machine, not a URL"
	if s.url {
		advice = "a URL must start with https:// or http://"
	} else if s.name == hostsName {
		advice = "a table is a file; for a list at a URL, use --blocklist"
	}
	switch first, rest, _ := strings.Cut(text, "/"); {
	case anyURL.MatchString(text):
		return errors.New(advice)
	case onlyHost.MatchString(first) && !strings.Contains(rest, "@"): // before an @, it may be a login
		return fmt.Errorf("there is no directory %q, and %s", filepath.Join(dir, first), advice)
	}
	return errors.New("there is no such path, and " + advice)
}

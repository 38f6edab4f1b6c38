package portal

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/net/html"
	"golang.org/x/net/publicsuffix"

	"github.com/dnsrelay/dnsrelay/internal/netx/idn"
	"github.com/dnsrelay/dnsrelay/wire"
)

// This file reads a portal's response, all of which is a stranger's text.

const (
	maxBodySize = 64 << 10
	maxPageSize = 2048
)

var (
	// A browser takes a host whose last label is a number for an IPv4 address.
	hostName = regexp.MustCompile(`^([a-z0-9_-]+\.)*[a-z][a-z0-9_-]*$`)
	// refreshValue matches "5; url=TARGET" as loosely as browsers do.
	refreshValue = regexp.MustCompile(`(?is)^\s*[0-9.]+[\s;,]+(?:url\s*=\s*)?(?:'([^']*)|"([^"]*)|(.*))`)
)

// A finding is what a response says about a portal.
type finding struct {
	intercepted bool
	target      *url.URL // where it leads; nil unless that is a valid http or https URL
}

// readResponse judges the response to a request for base.
func readResponse(base *url.URL, response *http.Response) (finding, error) {
	status := response.StatusCode
	wantsSignIn := status == http.StatusNetworkAuthenticationRequired // RFC 6585, section 6
	switch {
	case status/100 == 3:
		return finding{true, parseTarget(base, response.Header.Get("Location"))}, nil
	case status == http.StatusOK || wantsSignIn:
		target := refreshTarget(response.Header.Get("Refresh"))
		var err error
		if target == "" {
			target, err = metaRefresh(io.LimitReader(response.Body, maxBodySize))
		}
		if wantsSignIn {
			return finding{true, parseTarget(base, cmp.Or(target, response.Header.Get("Location")))}, nil
		}
		return finding{target != "", parseTarget(base, target)}, err
	case status/100 == 5:
		return finding{}, fmt.Errorf("HTTP status %d", status)
	}
	return finding{}, nil
}

// metaRefresh returns the target of the first <meta http-equiv="refresh"> that has one.
func metaRefresh(body io.Reader) (string, error) {
	for tokens := html.NewTokenizer(body); ; {
		switch tokens.Next() {
		case html.ErrorToken:
			if err := tokens.Err(); err != io.EOF { //nolint:errorlint // the tokenizer's own mark of the end
				return "", err
			}
			return "", nil
		case html.StartTagToken, html.SelfClosingTagToken:
			tag := tokens.Token()
			if tag.Data == "noscript" { // where a page that redirects by script keeps its refresh
				tokens.NextIsNotRawText()
			}
			if tag.Data == "meta" && strings.EqualFold(attribute(tag, "http-equiv"), "refresh") {
				if target := refreshTarget(attribute(tag, "content")); target != "" {
					return target, nil
				}
			}
		default:
		}
	}
}

func attribute(tag html.Token, key string) string {
	for _, a := range tag.Attr {
		if a.Key == key {
			return a.Val
		}
	}
	return ""
}

func refreshTarget(value string) string {
	match := refreshValue.FindStringSubmatch(value)
	if match == nil {
		return ""
	}
	return strings.TrimSpace(cmp.Or(match[1:]...))
}

// parseTarget resolves text against base. It returns an http or https URL in
// printable ASCII and without credentials, or nil.
func parseTarget(base *url.URL, text string) *url.URL {
	target, err := base.Parse(strings.TrimSpace(text))
	if err != nil || text == "" || target.Scheme != "http" && target.Scheme != "https" {
		return nil
	}
	if ip, err := netip.ParseAddr(target.Hostname()); err != nil {
		name, err := idn.Parse(target.Hostname())
		if err != nil || !hostName.MatchString(name.String()) {
			return nil
		}
		target.Host = strings.TrimSuffix(name.String()+":"+target.Port(), ":")
	} else if ip.Zone() != "" {
		return nil
	}
	target.User, target.RawQuery = nil, escapeQuery(target.RawQuery)
	return target
}

// escapeQuery escapes the one part that [url.URL.String] leaves as it came.
func escapeQuery(query string) string {
	var escaped []byte
	for _, c := range []byte(query) {
		if c <= ' ' || c > '~' || strings.IndexByte("\"'<>`", c) >= 0 {
			escaped = fmt.Appendf(escaped, "%%%02X", c)
		} else {
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}

// pageText returns the URL to show. If page will not do, the check's own leads a
// browser to the same place.
func pageText(page *url.URL) string {
	if page == nil || len(page.String()) > maxPageSize {
		page = checkURL
	}
	return page.String()
}

// domainOf returns the registrable domain of page, or nil if it has or needs none.
func domainOf(page *url.URL) wire.Name {
	if page == nil || !hostName.MatchString(page.Hostname()) {
		return nil
	}
	// A portal that serves its page under the check's name has no claim to the rest of that domain.
	if host, err := wire.ParseName(page.Hostname()); err != nil || isListed(host) {
		return nil
	}
	domain, err := publicsuffix.EffectiveTLDPlusOne(page.Hostname())
	if err != nil {
		return nil
	}
	return mustParse(domain) // a suffix of a valid name
}

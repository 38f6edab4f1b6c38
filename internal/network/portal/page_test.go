package portal

import (
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var ownPage = checkURL.String()

var responses = []struct {
	status         int
	location, body string
	page, domain   string // page is empty if there is no portal
}{
	{204, "", "", "", ""},
	{404, "", "", "", ""},
	{200, "", "<p>Success", "", ""},
	{200, "", `<meta http-equiv=refresh content="30">`, "", ""},
	{200, "", `<!-- <meta http-equiv=refresh content="0;url=http://a.example"> -->`, "", ""},
	{200, "", strings.Repeat(" ", maxBodySize) + `<meta http-equiv=refresh content="0;url=http://a.example">`, "", ""},
	{200, "", `<META HTTP-EQUIV="Refresh" CONTENT="0; URL='https://a.b.example/?x=1&amp;y=2'">`, "https://a.b.example/?x=1&y=2", "b.example"},
	{200, "", `<noscript><meta content="1,http://b.example" http-equiv=refresh /></noscript>`, "http://b.example", "b.example"},
	{511, "", `<meta http-equiv=refresh content="0; url=https://login.example.net/">`, "https://login.example.net/", "example.net"},
	{511, "", "Sign in", ownPage, ""},
	{302, "https://u:p@Login.Hotel.co.uk.:8443/a", "", "https://login.hotel.co.uk:8443/a", "hotel.co.uk"},
	{307, "http://café.example/é?\u202e<", "", "http://xn--caf-dma.example/%C3%A9?%E2%80%AE%3C", "xn--caf-dma.example"},
	{302, "/login", "", "http://" + checkURL.Host + "/login", ""},
	{302, "http://10.0.0.1/", "", "http://10.0.0.1/", ""},
	{302, "http://[2001:db8::1]:81/", "", "http://[2001:db8::1]:81/", ""},
	{302, "http://com/", "", "http://com/", ""},
	{302, "http://co.uk/", "", "http://co.uk/", ""},
	{302, "http://github.io/", "", "http://github.io/", ""},
	{302, "http://a.example/" + strings.Repeat("x", maxPageSize), "", ownPage, "a.example"},
	{302, "http://0x7f.1/", "", ownPage, ""},
	{302, "http://./", "", ownPage, ""},
	{302, "http://a.example/\x1b[2J", "", ownPage, ""},
	{302, "javascript:alert(1)", "", ownPage, ""},
	{302, "ftp://a.example/", "", ownPage, ""},
	{302, "", "", ownPage, ""},
}

func read(t *testing.T, status int, location, body string) (page, domain string) {
	t.Helper()
	found, err := readResponse(checkURL, &http.Response{
		StatusCode: status, Header: http.Header{"Location": {location}}, Body: io.NopCloser(strings.NewReader(body)),
	})
	if err != nil || !found.intercepted {
		return "", ""
	}
	if name := domainOf(found.target); name != nil {
		domain = name.String()
	}
	return pageText(found.target), domain
}

func TestReadResponse(t *testing.T) {
	for _, r := range responses {
		if page, domain := read(t, r.status, r.location, r.body); page != r.page || domain != r.domain {
			t.Errorf("%d %.60q %.60q: got %q and %q, want %q and %q", r.status, r.location, r.body, page, domain, r.page, r.domain)
		}
	}
}

func FuzzReadResponse(f *testing.F) {
	for _, r := range responses {
		if len(r.body) < maxBodySize {
			f.Add(r.status, r.location, r.body)
		}
	}
	safePage, safeDomain := regexp.MustCompile(`^(https?://[!#-;=?-~]+)?$`), regexp.MustCompile(`^([\w-]+(\.[\w-]+)+)?$`)
	f.Fuzz(func(t *testing.T, status int, location, body string) {
		if page, domain := read(t, status, location, body); !safePage.MatchString(page) || len(page) > maxPageSize || !safeDomain.MatchString(domain) {
			t.Errorf("got %q and %q", page, domain)
		}
	})
}

func TestManualListsTheNames(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/portals.md")
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(string(manual), "## The listed names")
	section, _, _ = strings.Cut(section, "\n## ")
	var got []string
	for _, match := range regexp.MustCompile("`(.+?)`").FindAllStringSubmatch(section, -1) {
		got = append(got, match[1])
	}
	want := append([]string{listedZone}, listedHosts...)
	slices.Sort(got)
	if slices.Sort(want); !slices.Equal(got, want) {
		t.Errorf("the manual lists\n%q, want\n%q", got, want)
	}
	if !strings.Contains(string(manual), ownPage) {
		t.Errorf("the manual does not name %s", ownPage)
	}
}

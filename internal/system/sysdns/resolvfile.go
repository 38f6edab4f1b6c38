package sysdns

import (
	"net/netip"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/netx/resolvconf"
	"github.com/dnsrelay/dnsrelay/internal/system"
)

const (
	resolvConf = resolvconf.Path
	marker     = "# Set by dnsrelay. Undo with: dnsrelay system-dns restore\n"
	maxLinks   = 16
)

var isDomain = regexp.MustCompile(`^[\w-]+(\.[\w-]+)*\.?$`).MatchString

func isSearchKeyword(word string) bool { return word == "search" || word == "domain" }

// A resolvFile is a file in the format of resolv.conf.
type resolvFile struct {
	path     string // after following links
	servers  []netip.Addr
	search   []string
	comments string
	settings string // the lines that are neither servers nor comments
}

// readResolvFile takes a file that cannot be read for an empty one, as the C library does.
func readResolvFile(env system.Env, name string) resolvFile {
	f := resolvFile{path: followLinks(env, name)}
	text, _ := env.ReadFile(f.path)
	for line := range strings.Lines(string(text)) {
		fields := strings.Fields(line)
		switch {
		case len(fields) == 0:
		case strings.ContainsAny(fields[0][:1], "#;"):
			f.comments += line
		case fields[0] == "nameserver":
			f.servers = append(f.servers, resolvconf.Servers(line)...)
		default:
			if isSearchKeyword(fields[0]) { // the last one counts
				f.search = slices.DeleteFunc(fields[1:], func(domain string) bool { return !isDomain(domain) })
			}
			f.settings += strings.TrimSuffix(line, "\n") + "\n"
		}
	}
	return f
}

// pointedAt returns the file's settings with relay as the only server.
func (f resolvFile) pointedAt(relay netip.Addr) string {
	return marker + "nameserver " + relay.String() + "\n" + f.settings
}

func (f resolvFile) asksFirst(addr netip.Addr) bool {
	return len(f.servers) > 0 && f.servers[0] == addr
}

func (f resolvFile) asksStub() bool {
	return len(f.servers) > 0 && resolvconf.IsResolvedStub(f.servers[0])
}

// followLinks returns where name leads, whether or not there is a file.
func followLinks(env system.Env, name string) string {
	for range maxLinks {
		target, err := os.Readlink(env.Path(name))
		if err != nil {
			break
		}
		name = linkTarget(name, target)
	}
	return name
}

// linkTarget returns the absolute form of a target that the link at name has.
func linkTarget(name, target string) string {
	if target = filepath.ToSlash(target); path.IsAbs(target) {
		return target
	}
	return path.Join(path.Dir(name), target)
}

package config

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// ServiceVariable is set by an init system, to the directory of the service's own files.
// It is not a setting, since it is needed when the settings do not load.
const ServiceVariable = variablePrefix + "SERVICE_DIR"

// serviceLink matches what Kubernetes sets for a service named dnsrelay or dnsrelay-something.
var serviceLink = regexp.MustCompile(`^\w+(_SERVICE_(HOST|PORT\w*)=|_PORT_\d+_\w+=|_PORT=(udp|tcp)://)`)

// strictSettings are those of the first release. The list does not grow, or a new setting
// such as block would make an upgrade refuse DNSRELAY_LOCK, which was ignored before.
var strictSettings = strings.Fields(`config listen tls-cert tls-key allow-from rate-limit doh upstream strategy
	fallback bootstrap ca-file proxy timeout max-inflight doh-conns source-port hosts blocklist allowlist
	list-refresh block-mode local-ttl rebind-protection cache-size min-ttl max-ttl serve-stale prefetch redis
	state-dir admin admin-token-file query-log log-level log-file log-format`)

// checkVariables refuses misspellings of [strictSettings]. Other unknown variables only
// earn a warning, since the environment is not the user's alone.
func checkVariables() (warnings []string, err error) {
	for _, entry := range os.Environ() {
		variable, text, _ := strings.Cut(entry, "=")
		name, ours := strings.CutPrefix(variable, variablePrefix)
		known := slices.ContainsFunc(settings, func(s *setting) bool { return s.variable() == variable })
		if !ours || known || variable == ServiceVariable || text == "" || serviceLink.MatchString(entry) {
			continue
		}
		hint := HintAmong(name, settingNames())
		if near := nearest(name, settingNames()); slices.Contains(strictSettings, near) && isMisspelling(name, near) {
			return nil, &Error{variable, errors.New("unknown variable" + hint.forVariable())}
		}
		warnings = append(warnings, variable+" is not a setting, and is ignored"+hint.forVariable())
	}
	return warnings, nil
}

// SetByVariables returns the names of the settings that variables give.
func SetByVariables() []string {
	return slices.DeleteFunc(settingNames(), func(name string) bool { return os.Getenv(lookup(name).variable()) == "" })
}

func readVariable(s *setting, text string) given {
	items := []string{text}
	var fault error
	switch {
	case s.list && s.path:
		items, fault = splitPaths(text)
	case s.list:
		items = splitAddresses(text)
	}
	found := given{source: fromVariable}
	for _, item := range items {
		found.values = append(found.values, value{setting: s, text: item, place: s.variable(), fault: fault})
	}
	return found
}

var (
	errCommaAfterURL = errors.New("no file has the name that follows a URL and a comma; write a comma in a URL as %2C")
	fileName         = regexp.MustCompile(`^[^=&]*[./\\][^=&]*$`)
)

// splitPaths splits at commas, unless the whole text names a file. What follows
// a URL may be a private part of it, so it must not end up as a missing path.
func splitPaths(text string) ([]string, error) {
	if _, err := os.Stat(text); err == nil {
		return []string{text}, nil
	}
	var paths []string
	for piece := range strings.SplitSeq(text, ",") {
		path, last := strings.TrimSpace(piece), len(paths)-1
		afterURL := last >= 0 && anyURL.MatchString(paths[last])
		switch {
		case !afterURL || path == "" || path != piece || anyURL.MatchString(path) || filepath.IsAbs(path) || !isMissing(path):
			paths = append(paths, path)
		case strings.Contains(paths[last], "?") && !fileName.MatchString(path):
			paths[last] += "," + path
		default:
			return []string{text}, errCommaAfterURL
		}
	}
	return paths, nil
}

// splitAddresses splits at spaces and commas. A comma behind a slash stays in
// its URL, unless a host follows it.
func splitAddresses(text string) []string {
	var items []string
	for word := range strings.FieldsSeq(text) {
		inURL := false
		for piece := range strings.FieldsFuncSeq(word, func(r rune) bool { return r == ',' }) {
			address := piece
			if hasRoutePrefix(piece) {
				_, address, _ = strings.Cut(piece, prefixEnd)
				inURL = false
			}
			host, _, hasSlash := strings.Cut(address, "/")
			if inURL && !strings.ContainsAny(host, ".:") {
				items[len(items)-1] += "," + piece
				continue
			}
			items, inURL = append(items, piece), hasSlash
		}
	}
	if len(items) == 0 {
		return []string{""} // reported as empty, rather than replaced by a default
	}
	return items
}

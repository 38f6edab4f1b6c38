package sysdns

import (
	_ "embed"
	"regexp"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// A resolv.conf that is taken from its manager would keep the search domains of that
// moment. The relay may not write it, so the system runs a script as root at each change.
// That script calls no dnsrelay, whose binary may move or belong to a user.
const (
	dispatcherScript = "/etc/NetworkManager/dispatcher.d/50-dnsrelay"

	searchUnit    = "dnsrelay-search"
	searchPath    = "/etc/systemd/system/" + searchUnit + ".path"
	searchService = "/etc/systemd/system/" + searchUnit + ".service"
	searchScript  = "/etc/systemd/system/" + searchUnit + ".service.d/search.sh"
	// This starts the units at boot. A link would do too, but an edit writes only files.
	searchAtBoot = "/etc/systemd/system/paths.target.d/zz-dnsrelay.conf"
)

//go:embed search.sh
var searchScriptText string

// isGenerated matches the files that managers write at run time, if their names need no
// quotes in a script or a unit.
var isGenerated = regexp.MustCompile(`^(/var)?/run/[\w./-]+$`).MatchString

func scriptFor(source string) string { return strings.Replace(searchScriptText, "@FROM@", source, 1) }

// A newFile is the whole content for a path.
type newFile struct{ path, content string }

// searchHook returns the files that keep the search domains current, once method has
// replaced a resolv.conf that was as in before. There are none if nothing tells of changes.
func searchHook(env system.Env, method string, before system.Snapshot) []newFile {
	if method == networkManager {
		return []newFile{{dispatcherScript, scriptFor(networkManagerUplink)}}
	}
	source := followLinks(env, linkTarget(resolvConf, before.Link))
	if before.Link == "" || !isGenerated(source) || !systemdRuns(env) {
		return nil
	}
	const unit = marker + "[Unit]\nDescription=Keep the search domains in /etc/resolv.conf current\n"
	// systemd does not watch while the service runs, so the script runs again
	// after the burst of changes that a new link brings.
	const run = "ExecStart=/bin/sh " + searchScript + "\n"
	return []newFile{
		{searchScript, scriptFor(source)},
		{searchService, unit + "StartLimitIntervalSec=0\n[Service]\nType=oneshot\n" + run + "ExecStart=/bin/sleep 2\n" + run},
		{searchPath, unit + "[Path]\nPathChanged=" + source + "\n"},
		{searchAtBoot, marker + "[Unit]\nWants=" + searchUnit + ".path " + searchUnit + ".service\n"},
	}
}

// addSearchHook adds the hook that edits call for. It comes last, and so is undone first.
func addSearchHook(env system.Env, method string, edits []edit) ([]edit, error) {
	i := slices.IndexFunc(edits, func(e edit) bool { return e.Path == resolvConf })
	if i < 0 {
		return edits, nil
	}
	for _, file := range searchHook(env, method, edits[i].Before) {
		e, err := planReplace(env, file.path, file.content)
		if err != nil {
			return nil, err
		}
		edits[i].LiveSearch = true
		edits = append(edits, e)
	}
	return edits, nil
}

// lacksSearchHook reports whether c was made by a release that had no hook for it.
func lacksSearchHook(env system.Env, method Method, c Change) bool {
	if _, ok := method.(fileMethod); !ok {
		return false
	}
	edits, _ := decodeSaved[[]edit](c) // Check reports a damaged record
	return slices.ContainsFunc(edits, func(e edit) bool {
		return e.Path == resolvConf && !e.LiveSearch && searchHook(env, method.Name(), e.Before) != nil
	})
}

// withoutSearch returns a resolv.conf less the lines that the script rewrites.
func withoutSearch(text []byte) string {
	return strings.Join(slices.DeleteFunc(slices.Collect(strings.Lines(string(text))), func(line string) bool {
		fields := strings.Fields(line)
		return len(fields) > 0 && isSearchKeyword(fields[0])
	}), "")
}

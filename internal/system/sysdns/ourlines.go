package sysdns

import (
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// removeOurLines takes our lines out of a file that we wrote and someone has edited since,
// so that the system does not keep using a relay that may be gone. It reports false, and
// changes nothing, if our setting is no longer there. It does the same if resolv.conf has
// lost the marker comment, since the address may then be that of another server that the
// user runs.
func (e edit) removeOurLines(env system.Env, c Change) (bool, error) {
	// The setting is the line that ties the system to the relay.
	var setting, instead string
	ours := slices.DeleteFunc(slices.Collect(strings.Lines(string(e.After))), func(line string) bool {
		return strings.HasPrefix(line, "[") // their lines need the section too
	})
	switch e.Path {
	case resolvConf:
		setting, ours = "nameserver "+c.Relay.String()+"\n", []string{marker}
		for _, server := range c.Servers {
			instead += "nameserver " + server.String() + "\n"
		}
	case resolvedDropIn:
		setting = "DNS=" + c.Relay.String() + "\n"
	case networkManagerDropIn:
		setting = "dns=none\n"
	default:
		return false, nil
	}
	now, err := takeSnapshot(env, e.Path)
	lines := slices.Collect(strings.Lines(string(now.Content)))
	if err != nil || !slices.Contains(lines, setting) || e.Path == resolvConf && !slices.Contains(lines, marker) {
		return false, err
	}
	var text strings.Builder
	for _, line := range lines {
		if line == setting {
			text.WriteString(instead)
		} else if !slices.Contains(ours, line) {
			text.WriteString(line)
		}
	}
	return true, now.Write(env, e.Path, []byte(text.String()))
}

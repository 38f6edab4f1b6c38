package sysdns

import (
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// withdraw takes our lines out of a file that we wrote and someone has edited
// since, which would otherwise keep the system on a relay that may be gone. It
// reports false, and changes nothing, if they removed our setting, or the banner
// of resolv.conf, which may then name a server of theirs at the same address.
func (e edit) withdraw(env system.Env, c Change) (bool, error) {
	// The setting is the line that ties the system to the relay.
	var setting, instead string
	ours := slices.DeleteFunc(slices.Collect(strings.Lines(string(e.After))), func(line string) bool {
		return strings.HasPrefix(line, "[") // their lines need the section too
	})
	switch e.Path {
	case resolvConf:
		setting, ours = "nameserver "+c.Relay.String()+"\n", []string{banner}
		for _, server := range c.Servers {
			instead += "nameserver " + server.String() + "\n"
		}
	case resolvedDropIn:
		setting = "DNS=" + c.Relay.String() + "\n"
	case managerDropIn:
		setting = "dns=none\n"
	default:
		return false, nil
	}
	now, err := takeSnapshot(env, e.Path)
	lines := slices.Collect(strings.Lines(string(now.Content)))
	if err != nil || !slices.Contains(lines, setting) || e.Path == resolvConf && !slices.Contains(lines, banner) {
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

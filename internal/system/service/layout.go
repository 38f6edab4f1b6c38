package service

import (
	"cmp"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/system"
)

// A layout is where one system keeps the service's files.
type layout struct {
	separator                   string
	binary                      string // for a program that has to be copied
	configDir, stateDir, logDir string
	logFile                     string // empty where the manager keeps a rotated log
}

func layoutOf(env system.Env) layout {
	switch env.OS {
	case "windows":
		data := cmp.Or(env.Getenv("ProgramData"), `C:\ProgramData`) + `\dnsrelay`
		return layout{
			separator: `\`, binary: env.ProgramFiles() + `\dnsrelay\dnsrelay.exe`,
			configDir: data, stateDir: data + `\state`, logDir: data + `\logs`, logFile: data + `\logs\dnsrelay.log`,
		}
	case "darwin":
		return layout{
			separator: "/", binary: "/Library/PrivilegedHelperTools/dnsrelay", // /usr/local may belong to a user
			configDir: "/etc/dnsrelay", stateDir: "/var/db/dnsrelay", logDir: "/Library/Logs/dnsrelay",
			logFile: "/Library/Logs/dnsrelay/dnsrelay.log",
		}
	}
	return layout{
		separator: "/", binary: "/usr/local/bin/dnsrelay",
		configDir: "/etc/dnsrelay", stateDir: "/var/lib/dnsrelay", logDir: "/var/log/dnsrelay",
	}
}

// ConfigPath returns the service's config file, without env.Root.
func ConfigPath(env system.Env) string { return layoutOf(env).config() }

func (l layout) config() string { return l.configDir + l.separator + "dnsrelay.yaml" }

// split is filepath.Split for that system's paths, less the separator.
func (l layout) split(path string) (dir, base string) {
	i := strings.LastIndex(path, l.separator)
	return cmp.Or(path[:max(i, 0)], l.separator), path[i+1:]
}

// within reports whether path is, or is under, one of dirs.
func (l layout) within(path string, dirs ...string) bool {
	for _, dir := range dirs {
		if strings.HasPrefix(path+l.separator, dir+l.separator) {
			return true
		}
	}
	return false
}

package doctor

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/admin/api"
	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/system"
)

var (
	plainWord = regexp.MustCompile(`^[\w./:=+-]+$`)
	// publicAddress has neither credentials nor a path of its own, which a
	// DNS stamp (sdns://) may hold in base64.
	publicAddress = regexp.MustCompile(`^(\[/[^\]]*/\])?((udp|tcp|tls|quic|h3|https?|socks5h?)://)?[\w.:#%*\[\]-]*(/dns-query)?$`)
	addressFlags  = []string{"listen", "upstream", "doh", "fallback", "bootstrap", "proxy", "admin"}
)

// shown returns the value, or a word to stand for one that may hold a secret.
func shown(f config.Flag) string {
	if slices.Contains(addressFlags, f.Name) && !publicAddress.MatchString(f.Value) ||
		!slices.Contains(addressFlags, f.Name) && config.MayBePrivate(f.Value) {
		return "YOUR-" + strings.ToUpper(f.Name)
	}
	return f.Value
}

// quote makes one word of text, for a POSIX shell or for PowerShell.
func quote(goos, text string) string {
	switch {
	case plainWord.MatchString(text):
		return text
	case goos == "windows":
		return system.QuotePowerShell(text)
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// command returns a command line of dnsrelay.
func (e *exam) command(words ...string) string {
	line := []string{"dnsrelay"}
	for _, word := range words {
		line = append(line, quote(e.Env.OS, word))
	}
	return strings.Join(line, " ")
}

// withSettings is command with the settings under examination. Its own flags
// come last, and so win.
func (e *exam) withSettings(name string, extra ...string) string {
	words := strings.Fields(name)
	for _, f := range e.Flags {
		if value := shown(f); value == "true" || value == "false" || strings.HasPrefix(value, "-") {
			words = append(words, "--"+f.Name+"="+value) // a switch takes its value in no other way
		} else {
			words = append(words, "--"+f.Name, value)
		}
	}
	return e.command(append(words, extra...)...)
}

// adminCommand is command for one that talks to the running relay.
func (e *exam) adminCommand(words ...string) string {
	if e.Config.Admin != api.DefaultAddress() {
		words = append(words, "--admin", e.Config.Admin.String())
	}
	if e.Config.AdminTokenFile != "" {
		words = append(words, "--admin-token-file", e.Config.AdminTokenFile)
	}
	return e.command(words...)
}

func (e *exam) asRoot(command string) string {
	if e.Env.OS == "windows" {
		return command
	}
	return "sudo " + command
}

// startCommand starts the relay.
func (e *exam) startCommand() string {
	if e.Service.Installed {
		return e.asRoot(e.command("service", "start"))
	}
	for _, listen := range e.Config.Listen {
		if port := listen.AddrPort().Port(); port > 0 && port < 1024 && !e.Env.Privileged {
			return e.asRoot(e.withSettings("serve"))
		}
	}
	return e.withSettings("serve")
}

// changeCommand starts the relay with one more setting, or gives that to the service.
func (e *exam) changeCommand(name, value string) string {
	if e.Service.Installed {
		return e.setCommand("--" + name + "=" + value)
	}
	changed := *e
	changed.Flags = append(slices.Clone(e.Flags), config.Flag{Name: name, Value: value})
	return changed.startCommand()
}

func (e *exam) setCommand(flags ...string) string {
	return e.asRoot(e.command(append([]string{"service", "set"}, flags...)...))
}

// extended returns the flags that add a value to a list, which "service set" takes whole.
func extended[T fmt.Stringer](name string, list []T, value string) (flags []string) {
	for _, item := range list {
		flags = append(flags, "--"+name, item.String())
	}
	return append(flags, "--"+name, value)
}

// allowCommand lets one more address ask.
func (e *exam) allowCommand(addr string) string {
	if e.Service.Installed && len(e.Config.AllowFrom) > 0 {
		return e.setCommand(extended("allow-from", e.Config.AllowFrom, addr)...)
	}
	return e.changeCommand("allow-from", addr)
}

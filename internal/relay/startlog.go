package relay

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
)

func (r *Relay) logStart(cfg *config.Config) {
	listening := r.Addrs()
	for _, addr := range listening {
		r.log.Info("listening", "address", addr.String())
	}
	r.generation.LogUpstreams(r.log.Logger)
	if r.admin != nil {
		r.log.Info("dashboard", "url", r.admin.Addr().URL())
	}
	if zone := os.Getenv("TZ"); isUnknownZone(zone, time.Local) {
		r.log.Warn("TZ is not the name of a zone, such as Europe/Berlin, so schedules and logs go by UTC", "tz", zone)
	}
	listen := inspect.EasiestListener(listening)
	try := shellWord(programName()) + " query example.com --listen " + shellWord(inspect.Target(listen))
	if path, err := filepath.Abs(cfg.TLSCert); err == nil && listen.Encrypted() {
		try += " --tls-cert " + shellWord(filepath.ToSlash(path))
	}
	r.log.Info("ready", "try", try)
}

// isUnknownZone reports whether Go has silently put UTC in the place of tz, as it does for a POSIX rule.
func isUnknownZone(tz string, local *time.Location) bool {
	return local.String() == "UTC" && !slices.Contains([]string{"", "UTC", "UTC0", "GMT0"}, strings.TrimPrefix(tz, ":"))
}

// programName returns what starts this program from any directory: its bare
// name only if PATH leads here, which it does not under "go run".
func programName() string {
	self, err := os.Executable()
	if err != nil {
		return os.Args[0]
	}
	name := filepath.Base(self)
	if found, err := exec.LookPath(name); err == nil && sameFile(found, self) {
		return name
	}
	return filepath.ToSlash(self) // the log would double backslashes
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}

var plainWord = regexp.MustCompile(`^[\w./:@%+-]+$`)

func shellWord(word string) string {
	switch {
	case plainWord.MatchString(word), runtime.GOOS == "windows" && !strings.Contains(word, " "):
		return word
	case runtime.GOOS == "windows":
		return `"` + word + `"`
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

package relay

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/inspect"
	"github.com/dnsrelay/dnsrelay/internal/lists"
	"github.com/dnsrelay/dnsrelay/internal/logging"
	"github.com/dnsrelay/dnsrelay/transport"
)

func logSources(log *logging.Logger, all []lists.Status) {
	if len(all) == 0 {
		log.Info("no table or list loaded", "rules", 0)
	}
	for _, s := range all {
		if s.Pending {
			log.Info("a list is not in force until it is downloaded", "source", s.Name)
			continue
		}
		s.LogLoaded(log.Logger)
	}
}

func (r *Relay) logStart(cfg *config.Config) {
	listening := r.Addrs()
	for _, addr := range listening {
		r.log.Info("listening", "address", addr.String())
	}
	logUpstreams(r.log, cfg)
	if r.admin != nil {
		r.log.Info("dashboard", "url", r.admin.Addr().URL())
	}
	listen := inspect.EasiestListener(listening)
	try := shellWord(programName()) + " query example.com --listen " + shellWord(inspect.Target(listen))
	if path, err := filepath.Abs(cfg.TLSCert); err == nil && listen.Encrypted() {
		try += " --tls-cert " + shellWord(filepath.ToSlash(path))
	}
	r.log.Info("ready", "try", try)
}

func logUpstreams(log *logging.Logger, cfg *config.Config) {
	logDefault := func(message string, addrs []transport.Address) {
		for _, addr := range addrs {
			if cfg.Proxy == nil {
				log.Info(message, "upstream", addr.String())
			} else {
				log.Info(message, "upstream", addr.String(), "proxy", cfg.Proxy.String())
			}
		}
	}
	logDefault("forwarding", cfg.Upstreams)
	logDefault("fallback", cfg.Fallback)
	for _, route := range cfg.Routes {
		for _, addr := range route.Upstreams {
			log.Info("routing", "domains", route.Summary(), "upstream", addr.String())
		}
	}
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

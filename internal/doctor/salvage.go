package doctor

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/dnsrelay/dnsrelay/internal/config"
	"github.com/dnsrelay/dnsrelay/internal/server"
)

const maxSalvagedFile = 1 << 20

var (
	// The settings that say where the relay is and how its upstreams are reached.
	salvagedPaths = []string{"admin-token-file", "ca-file", "tls-cert", "hosts"}
	salvaged      = append([]string{"listen", "admin", "upstream", "doh", "fallback", "bootstrap", "proxy", "timeout"}, salvagedPaths...)

	topLevelKey = regexp.MustCompile(`(?m)^\w`)
)

// Salvage returns what is usable of settings that do not load, so that the other
// checks can go on. It has only upstreams that were named, never the default,
// and none if their proxy is unusable.
func Salvage(flags []Flag) *config.Config {
	var kept []Flag
	proxyLost := false
	for _, f := range append(fileSettings(flags), flags...) {
		if !slices.Contains(salvaged, f.Name) {
			continue
		}
		if _, err := load([]Flag{f}); err == nil {
			kept = append(kept, f)
		} else if f.Name == "proxy" {
			proxyLost = true
		}
	}
	cfg, err := load(kept)
	if err != nil { // a variable is at fault
		return &config.Config{Listen: listenOf(flags)}
	}
	named := variable("upstream")+variable("doh") != "" || slices.ContainsFunc(kept, func(f Flag) bool {
		return isUpstream(f.Name) && !strings.HasPrefix(f.Value, "[/")
	})
	if proxyLost || !named {
		cfg.Upstreams, cfg.Fallback = nil, nil
	}
	return cfg
}

func load(flags []Flag) (*config.Config, error) {
	cmd := new(cobra.Command)
	loader := config.Bind(cmd)
	err := cmd.Flags().Set("config", "")
	for _, f := range flags {
		err = errors.Join(err, cmd.Flags().Set(f.Name, f.Value))
	}
	if err != nil {
		return nil, err
	}
	return loader.Load()
}

func listenOf(flags []Flag) (addrs []server.Address) {
	for _, f := range append(fileSettings(flags), flags...) {
		if addr, err := server.ParseAddress(f.Value); f.Name == "listen" && err == nil {
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) == 0 {
		return server.DefaultAddresses()
	}
	return addrs
}

func isUpstream(name string) bool { return name == "upstream" || name == "doh" }

func variable(name string) string {
	return os.Getenv("DNSRELAY_" + strings.ToUpper(strings.ReplaceAll(name, "-", "_")))
}

// fileSettings reads each top-level key of the config file by itself, so that
// one mistake costs no other. It leaves out those that a flag or a variable replaces.
func fileSettings(flags []Flag) (found []Flag) {
	path := variable("config")
	for _, f := range flags {
		if f.Name == "config" {
			path = f.Value
		}
	}
	text := readSome(path)
	starts := append(topLevelKey.FindAllStringIndex(text, -1), []int{len(text)})
	for i, start := range starts[:len(starts)-1] {
		block := text[start[0]:starts[i+1][0]]
		name, _, _ := strings.Cut(block, ":")
		if variable(name) != "" || slices.ContainsFunc(flags, func(f Flag) bool { return f.Name == name || isUpstream(f.Name) && isUpstream(name) }) {
			continue
		}
		for _, value := range valuesOf(name, block) {
			if slices.Contains(salvagedPaths, name) && !filepath.IsAbs(value) {
				value = filepath.Join(filepath.Dir(path), value)
			}
			found = append(found, Flag{name, value})
		}
	}
	return found
}

// valuesOf returns the values of a key. If they are not YAML, its text stands
// for them, so that the key is known to be there and broken.
func valuesOf(name, block string) []string {
	var one map[string]string
	if yaml.Unmarshal([]byte(block), &one) == nil {
		return []string{one[name]}
	}
	var many map[string][]string
	if yaml.Unmarshal([]byte(block), &many) == nil {
		return many[name]
	}
	return []string{block}
}

// readSome returns the start of a regular file, or nothing.
func readSome(path string) string {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	file, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer file.Close()
	text, _ := io.ReadAll(io.LimitReader(file, maxSalvagedFile))
	return strings.TrimPrefix(string(text), "\ufeff")
}
